from types import SimpleNamespace

import pytest

from shop import columns, save_csv, words

YEARS = (2018, 2019, 2020)


@pytest.fixture
def atlas(index, tmp_path):
    """Tables keyed by code, a bridge from names to codes, and two files that have only names."""
    names, codes = words(60, 1), [word[:5].upper() for word in words(60, 2)]
    series = [(code, year) for code in codes for year in YEARS]
    rain = {key: f"{at}.25" for at, key in enumerate(series)}
    mottos = dict(zip(codes, words(60, 3), strict=True))
    tables = {
        "lands": {"name": names, "code": codes},
        "rain": columns([(*key, rain[key]) for key in series], "code", "year", "millimetres"),
        "mottos": {"code": codes, "motto": mottos.values(), "name": words(60, 4)},
    }
    lake = save_csv(tmp_path / "lake", tables)
    index.index(lake, root=lake)
    own = [*names[:45], *(f"nowhere {n}" for n in range(5))]
    mine = {
        "plain": {"land": own, "score": [f"{n}.5" for n in range(50)]},
        "yearly": columns([(name, year) for name in own for year in YEARS], "land", "year"),
    }
    folder, code = save_csv(tmp_path / "mine", mine), dict(zip(names, codes, strict=True))
    return SimpleNamespace(
        lake=lake,
        plain=folder / "plain.csv",
        yearly=folder / "yearly.csv",
        lands=own,
        rain=lambda land, year: rain.get((code.get(land), int(year)), ""),
        motto=lambda land: mottos.get(code.get(land), ""),
    )
