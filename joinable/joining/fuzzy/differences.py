"""Lines up the words of a value and a name, and says which differences rule the pair out."""

from typing import NamedTuple

from rapidfuzz.distance import JaroWinkler

from joinable.joining.fuzzy.words import KINDS, Name, is_label, typos_between

_LEAST_LIKENESS = 0.84


class Difference(NamedTuple):
    shared: list[str]  # The name's words that the value has too, perhaps run together.
    typos: list[tuple[str, str]]  # A value's word, and the name's.
    variants: list[tuple[str, str]]  # Further apart, as `Czech` and `Czechia`, or initials.
    value_only: list[str]
    name_only: list[str]

    @property
    def is_respelling(self) -> bool:
        return not (self.variants or self.value_only or self.name_only)


def difference(value: Name, name: Name) -> Difference:
    if value.letters == name.letters:
        return Difference(list(name.words), [], [], [], [])
    ours = [word for word in dict.fromkeys(value.words) if word not in name.words]
    theirs = [word for word in dict.fromkeys(name.words) if word not in value.words]
    found = Difference([word for word in name.words if word in value.words], [], [], ours, theirs)
    if not ours or not theirs:
        return found
    for whole, parts in _compounds(ours, theirs):
        found.shared.extend(parts) if whole == "".join(parts) else found.variants.append(
            (whole, parts[0])
        )
    for whole, parts in _compounds(theirs, ours):
        found.shared.append(whole) if whole == "".join(parts) else found.variants.append(
            (parts[0], whole)
        )
    pairs = [
        (likeness, word, other)
        for word in ours
        for other in theirs
        if (likeness := JaroWinkler.similarity(word, other)) > 0.7
    ]
    for likeness, word, other in sorted(pairs, reverse=True):
        if word not in ours or other not in theirs or _are_siblings(word, other):
            continue
        if typos_between(word, other):
            found.typos.append((word, other))
        elif likeness >= _LEAST_LIKENESS or word.startswith(other) or other.startswith(word):
            found.variants.append((word, other))
        else:
            continue
        ours.remove(word)
        theirs.remove(other)
    return found


def _compounds(wholes: list[str], words: list[str]) -> list[tuple[str, list[str]]]:
    """Takes out of both lists each word that is several of the others, or their initials."""
    found = []
    for whole in wholes.copy():
        for start in range(len(words) - 1):
            if words[start][0] != whole[0]:
                continue
            pair, run = words[start : start + 2], words[start : start + len(whole)]
            parts = pair if "".join(pair) == whole else run
            if len(parts) > 1 and whole in ("".join(parts), "".join(one[0] for one in parts)):
                found.append((whole, parts))
                wholes.remove(whole)
                del words[start : start + len(parts)]
                break
    return found


def _are_siblings(word: str, other: str) -> bool:
    if word.isdecimal() or other.isdecimal() or (is_label(word) and is_label(other)):
        return True
    return word in KINDS and KINDS[word] == KINDS.get(other)


def cannot_match(value: Name, name: Name) -> bool:
    """Whether numbers or codes rule the pair out, before any words are lined up."""
    if not value.words or not name.words:
        return True
    if value.numbers and name.numbers and value.numbers != name.numbers:
        return True
    return value.is_code and name.is_code and value.letters != name.letters


def rules_out(found: Difference, value: Name, name: Name, is_taken: bool) -> bool:
    """Whether the two are different things, however alike they look."""
    if found.is_respelling:
        return False
    # The child has another spelling for this name, so a value with other words is something else.
    if is_taken or len(value.words) == len(name.words) == 1:
        return True
    if not (found.shared or found.typos or found.variants):
        return True
    return any(
        _are_siblings(word, other)
        for word in found.value_only
        for other in found.name_only
        if not word.isdecimal() and not other.isdecimal()
    )


def is_doubtful(found: Difference, value: Name, name: Name) -> bool:
    """Whether only a person can tell: `Sudan` and `South Sudan`, or `Iceland` and `Ireland`."""
    alone = [word for word in found.value_only if word in value.core]
    alone += [word for word in found.name_only if word in name.core]
    if any(word in KINDS or word.isdecimal() for word in alone):
        return True
    return bool(found.typos) and max(len(value.letters), len(name.letters)) < 8
