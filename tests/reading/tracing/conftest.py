import pytest

from gwjax.evidence.read import parse_evidence
from gwjax.io.options import ReadOptions


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data.csv").write_text(content)
        return tmp_path / "data.csv"

    return save


@pytest.fixture
def read(saved):
    """The tables of a text read as data.csv. A doubt fails the test unless `doubt` expects its words."""

    def tables_of(content, doubt=None, **options):
        tables = parse_evidence(saved(content), ReadOptions(**options))
        assert doubt in " ".join(tables[0].warnings) if doubt else not tables[0].warnings
        return tables

    return tables_of
