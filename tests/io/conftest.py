import pytest

from gwjax.evidence.read import parse_clusters
from gwjax.io.options import ReadOptions


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the file data.csv. A doubt fails the test unless `doubt` expects its words."""

    def read(content, doubt=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        clusters = parse_clusters(path, ReadOptions(**options))
        assert doubt in " ".join(clusters.warnings) if doubt else not clusters.warnings
        return clusters

    return read
