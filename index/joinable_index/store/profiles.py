"""The bytes of a stored profile."""

from collections.abc import Sequence

import numpy as np

from joinable_index.values.profiles import CASES, KINDS, SPELLINGS, Profile

# `size` is the domain's when the profile was written, and 0 stands for no profile.
STORED = np.dtype(
    [
        ("size", "<i8"),
        ("kind", "u1"),
        ("distinct", "<i8"),
        ("rows", "<i8"),
        ("nulls", "<i8"),
        ("position", "<u4"),
        ("density", "<f4"),
        ("low", "<f4"),
        ("high", "<f4"),
        ("codes", "<u2", 3),
        ("case", "u1"),
        ("spelling", "u1"),
    ]
)


def profile_bytes(profile: Profile, size: int) -> bytes:
    fields = {name: getattr(profile, name, size) for name in STORED.names or ()}
    fields |= {"kind": KINDS.index(profile.kind), "case": CASES.index(profile.case)}
    fields["spelling"] = sum(1 << SPELLINGS.index(one) for one in profile.spelling)
    return np.array(tuple(fields.values()), STORED).tobytes()


def profile_from(data: bytes | None, size: int, row_hashes: bytes | None = None) -> Profile | None:
    """None where a domain of this size has no profile."""
    if not data:
        return None
    [stored] = np.frombuffer(data, STORED).tolist()
    written_size, kind, *counts, density, low, high, codes, case, bits = stored
    if written_size != size:
        return None
    distinct, rows, nulls, position = counts
    spelling = tuple(one for at, one in enumerate(SPELLINGS) if bits >> at & 1) if bits else ()
    return Profile(
        KINDS[kind], distinct, rows, nulls, position, round(density, 4), round(low, 2),
        round(high, 2), tuple(codes.tolist()), CASES[case], spelling, row_hashes or b"",
    )  # fmt: skip


def profile_table(stored: Sequence[bytes]) -> np.ndarray:
    """A missing profile is all zeros."""
    return np.array(stored, f"S{STORED.itemsize}").view(STORED)
