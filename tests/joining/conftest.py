"""A working folder, and a small lake of lands whose series go by codes."""

from contextlib import chdir

import pytest

from lands import lake
from shop import save_csv


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "own").mkdir()
    with chdir(tmp_path / "own"):
        yield tmp_path / "own"


@pytest.fixture
def stocked(index, folder):
    index.index(save_csv(folder / "lake", lake()), root=folder / "lake")
    return index
