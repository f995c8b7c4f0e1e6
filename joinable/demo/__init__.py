"""The example lake: the records of the Teacup Isles, which are made up."""

import shutil
from pathlib import Path

from joinable_index.errors import InvalidInput

LAKE = Path(__file__).with_name("lake")
ORDERS = "bakery/orders.csv"
MENU = "bakery/menu.csv"
FERRIES = "harbour/ferries.csv"

_SUMMER_SAILINGS = """\
Dauntless Duck,FAR CRUMPET,15:10,85
Dauntless Duck,SUGARLUMP,16:45,20
Second Breakfast,ÎLE DU THÉ,17:30,60
"""


def copy_lake(folder: Path) -> Path:
    """Put a copy that may be changed in `folder`. Files that are already there stay as they are."""
    try:
        for source in LAKE.rglob("*.?sv"):
            if not (copy := folder / source.relative_to(LAKE)).exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, copy)
    except OSError as error:
        raise InvalidInput(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from None
    return folder


def add_summer_sailings(lake: Path) -> None:
    """Change a copy of the lake, so that the ferry calls at all of the bakery's islands."""
    with (lake / FERRIES).open("a", encoding="utf-8") as timetable:
        timetable.write(_SUMMER_SAILINGS)


def drop_fog_bun(lake: Path) -> None:
    """Change a copy of the lake, so that some orders are for a bake that is not on the menu."""
    lines = (lake / MENU).read_text("utf-8").splitlines(keepends=True)
    (lake / MENU).write_text("".join(line for line in lines if "Fog bun" not in line), "utf-8")
