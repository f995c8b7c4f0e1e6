import pytest

from shop import put, save_csv


@pytest.fixture
def links_of(index, tmp_path):
    """Saves tables as CSV files, indexes them, and gives all of the index's relationships."""

    def find(tables, /, **options):
        put(index, save_csv(tmp_path / "lake", tables))
        return index.relationships(**options)

    return find
