import pytest
from remedies import follow_remedies

from gwjax.evidence.read import parse_clusters, parse_evidence
from gwjax.io.options import ReadOptions
from gwjax.messages import Message


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def _reader(saved, parse):
    """Reads text or bytes as the file data.csv. A doubt fails the test unless `doubt` expects its words.

    Whatever stop or doubt a test provokes, the remedies that it offers are followed too.
    """

    def read(content, doubt=None, **options):
        path, checked = saved(content), ReadOptions(**options)
        follow_remedies(path, options)
        result = parse(path, checked)
        first = result[0] if isinstance(result, tuple) else result
        doubts = first.warnings
        assert all(isinstance(message, Message) for message in (*first.notes, *doubts))
        assert doubt in " ".join(doubts) if doubt else not doubts
        return result

    return read


@pytest.fixture
def read(saved):
    return _reader(saved, parse_clusters)


@pytest.fixture
def read_tables(saved):
    return _reader(saved, parse_evidence)
