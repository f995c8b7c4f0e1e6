"""Invented lands with names and codes, and tables about them as different publishers have them."""

from itertools import product
from random import Random
from string import ascii_uppercase

from shop import columns, words

NAMES = [word.title() for word in words(120, "lands")]
CODES = Random(1).sample(["".join(own) for own in product(ascii_uppercase, repeat=3)], 120)
CODE_OF = dict(zip(NAMES, CODES, strict=True))
# Other names for the first few, which only one list knows.
OLD_NAMES = dict(zip((f"Old {word.title()}" for word in words(5, "old")), CODES, strict=False))
YEARS = range(2000, 2012)


def figure(series, code, year):
    return f"{Random(f'{series} {code} {year}').uniform(10, 99):.3f}7"


def series(name, codes, years=YEARS):
    rows = [(code.lower(), year, figure(name, code, year)) for code in codes for year in years]
    return columns(rows, "geo", "time", name)


def lake():
    return {
        "lands": {"code": CODES, "name": NAMES},
        "aliases": {"alias": [*OLD_NAMES, *NAMES[5:20]], "iso": CODES[:20]},
        "income": series("income", CODES),
        "rainfall": series("rainfall", CODES[:90]),
        "world": {"time": YEARS, "warming": [f"{n / 7:.3f}" for n in range(len(YEARS))]},
    }


def survey(names=NAMES, years=YEARS[2:6]):
    rows = [(name, year, f"{at}.5") for at, (name, year) in enumerate(product(names, years))]
    return columns(rows, "Country", "Year", "score")
