import errno
import os
import sys

import pytest
from environments import run

from gwjax import InputError
from gwjax.writing import atomic, check_replaceable, write_file


@pytest.fixture
def data(tmp_path):
    return write_file(tmp_path / "data.csv", "size\n1\n")


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert check_replaceable("~/new/a.txt") == write_file("~/new/a.txt", "é") == tmp_path / "new" / "a.txt"
    assert (tmp_path / "new" / "a.txt").read_bytes() == "é".encode()


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_never_replaced_under_any_name(data, link):
    alias = data.with_name("alias.csv")
    link(data, alias)
    for target, source in [(data, data), (alias, data), (data, alias)]:
        with pytest.raises(InputError, match="is an input"):
            check_replaceable(target, inputs=["gone.csv", source], overwrite=True, signature=b"size")


def test_only_our_own_files_are_replaced_unasked(data):
    with pytest.raises(InputError, match=r"exists\. .*--overwrite"):
        check_replaceable(data)
    with pytest.raises(InputError, match="gwjax did not write it"):
        check_replaceable(data, signature=b"^parameter,")
    assert check_replaceable(data, signature=b"^size") == check_replaceable(data, overwrite=True) == data


def test_places_that_cannot_hold_a_file(data):
    with pytest.raises(InputError, match="is a folder"):
        check_replaceable(data.parent, overwrite=True)
    with pytest.raises(InputError, match=r"data\.csv is not a folder"):
        check_replaceable(data / "deeper" / "fit.nc")
    os.mkfifo(data.with_name("pipe"))
    with pytest.raises(InputError, match="not an ordinary file"):
        check_replaceable(data.with_name("pipe"), overwrite=True)


def test_an_interruption_leaves_the_earlier_file(data):
    with pytest.raises(KeyboardInterrupt), atomic(data) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in data.parent.iterdir()] == ["size\n1\n"]


def test_a_write_past_the_size_limit_is_a_plain_error(data):
    script = f"""
import resource
from gwjax.writing import write_file
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
try:
    write_file({str(data)!r}, bytes(5000))
except OSError as error:
    print(error.filename, error.strerror)
"""
    assert run(sys.executable, "-Bc", script) == f"{data} {os.strerror(errno.EFBIG)}, so it was not written\n"
    assert [file.read_text() for file in data.parent.iterdir()] == ["size\n1\n"]


def test_a_private_file_stays_private(data):
    data.chmod(0o600)
    assert write_file(data, "new").stat().st_mode & 0o777 == 0o600
