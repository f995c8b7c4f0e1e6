"""The words of a question, without those that say nothing about its subject."""

import re
from itertools import pairwise

from joinable_query.inference.lexicon import folded
from joinable_query.inference.names import words_of

MOST_WORDS = 40

_FUNCTION_WORDS = frozenset(
    folded(
        "a an and any are as at be been by can did do does each every for from had has have how i "
        "in is it its me my no not of on or our s than that the their them there these they this "
        "those to was we were what when where which who whom whose with without all also only "
        "show list give find get tell return display please many much "
        "aber alle allen aller alles als am an auch auf aus bei bitte da das dass dem den denen "
        "der deren des dessen die diese diesen dieser du ein eine einem einen einer eines es fur "
        "gib gibt hat haben hatte ich ihr ihre ihren ihrer im in innen ist jede jedem jeden jeder "
        "jedes kein keine mehr mir mit nach nicht noch nur ob oder sein seine sich sie sind uber "
        "um und unter vom von vor war waren was welche welchem welchen welcher welches wenn wer "
        "werden wie wir wird wo wurde wurden zu zum zur zuruck zeige finde nenne liste lauten "
        "lautet heissen heisst viele viel hoch "
        "au aux avec ce ces chaque combien dans de des du est et la le les par pour quel quelle "
        "quelles quels qui sont sur un une cada con cual cuales cuantas cuantos del el en es las "
        "los para por que son una y"
    ).split()
)
# These mostly say what to work out, although a column may have them in its name.
_ARITHMETIC = frozenset(
    folded(
        "average avg mean count number total sum most least top highest lowest maximum minimum "
        "distinct different per ascending descending sorted "
        "anzahl durchschnitt durchschnittlich durchschnittliche durchschnittlichen gesamtzahl "
        "zahle meisten mindestens hochste hochsten niedrigste niedrigsten verschiedene "
        "verschiedenen reihenfolge aufsteigender absteigender sortiert geordnet"
    ).split()
)
_ARITHMETIC_SAY, _QUOTED_SAY = 0.5, 0.3
_MOST_VALUES = 4
_quoted = re.compile(r"""(?<!\w)["“„«'‘`]+ ?([^"“”„«»`]{1,100}?) ?["”“»'’]+(?!\w)""").findall
_tokens = re.compile(r"[^\s,;:!?]+").findall


def all_words(text: str) -> list[str]:
    """A text's words, as inference reads those of a name."""
    return [word for token in _tokens(text) for word in words_of(token)]


def comment_words(text: str) -> list[str]:
    return [word for word in all_words(text) if word not in _FUNCTION_WORDS]


def words_asked(text: str) -> dict[str, float]:
    """Each word that tells, with how much say it has. If none does, all count."""
    words = comment_words(text) or all_words(text)
    says = {word: _ARITHMETIC_SAY if word in _ARITHMETIC else 1.0 for word in words}
    quoted = {word for value in values_asked(text) for word in all_words(value)}
    says |= dict.fromkeys(quoted & says.keys(), _QUOTED_SAY)
    return dict(list(says.items())[:MOST_WORDS])


def values_asked(text: str) -> list[str]:
    """What stands in quotes is likely a cell, and no name."""
    return [value for value in dict.fromkeys(_quoted(text)) if all_words(value)][:_MOST_VALUES]


def glued_pairs(text: str) -> list[tuple[str, str]]:
    """The neighbouring words, which a name may have as one."""
    return list(pairwise(all_words(text)))[:MOST_WORDS]
