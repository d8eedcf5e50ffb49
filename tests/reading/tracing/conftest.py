import pytest


@pytest.fixture
def read(read_tables):
    return read_tables
