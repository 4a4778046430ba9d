import pytest

from distforecasters import read_table
from distforecasters.reading._sources import text


@pytest.fixture(params=["by rows", "by columns"])
def parser(request, monkeypatch):
    """A small file is read by rows. It must give the same if it is read as a large one is."""
    if request.param == "by columns":
        monkeypatch.setattr(text, "_SMALL", 8)


@pytest.fixture
def read(tmp_path, parser):
    """Read text whose lines are joined by |."""

    def read(lines, kind=None, **options):
        (path := tmp_path / "t.csv").write_text(lines.replace("|", "\n"), encoding="utf-8")
        return read_table(path, kind, **options)

    return read
