"""Guessing the encoding of text that has no byte-order mark."""

import re

WESTERN = "cp1252"

# The code pages that spreadsheets save in. Rarer ones would only win by chance.
_USUAL = [
    *(f"cp{number}" for number in range(1250, 1258)),
    *("cp850", "cp866", "cp874", "koi8_r", "mac_roman"),
    *("cp932", "euc_jp", "gb18030", "big5", "cp949"),
]
_LATIN = [WESTERN, "cp1250", "cp850", "mac_roman"]
_SAMPLE_BYTES = 2**16
_high_runs = re.compile(rb"[\x80-\xff]+").findall
# In Windows-1252: unassigned bytes, and signs or capitals where a word has a small letter.
_misfits = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"
    rb"|(?<=[A-Za-z])[\x82-\x84\x86-\x89\x8b\x98\x9b\xa1-\xac\xaf\xb1-\xb3\xb5\xb6\xb8\xb9\xbb-\xbf]"
    rb"(?=[a-z\xe0-\xff])|(?<=[a-z])[\x8a\x8c\x8e\x9f\xc0-\xd6\xd8-\xde]"
).findall


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 shows in the NUL that is half of every delimiter, digit and Latin letter."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) < max(2, len(start) // 20) or 10 * min(even, odd) > max(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def code_page(sample: bytes) -> str:
    """The likeliest code page of lines that are not UTF-8.

    Statistics mislead on a few accented names, so Windows-1252 stands while it reads well.
    """
    sample = sample[: sample.rfind(b"\n", 0, _SAMPLE_BYTES) + 1 or _SAMPLE_BYTES]
    runs = _high_runs(sample)
    in_long_runs = sum(len(run) for run in runs if len(run) > 2)
    high = sum(map(len, runs))
    lone_letters = 3 * in_long_runs <= high
    if lone_letters and 20 * len(_misfits(sample)) <= len(runs):
        return WESTERN
    import charset_normalizer

    latin = lone_letters and 5 * high < len(sample)
    best = charset_normalizer.from_bytes(sample, cp_isolation=_LATIN if latin else _USUAL).best()
    return best.encoding if best else WESTERN
