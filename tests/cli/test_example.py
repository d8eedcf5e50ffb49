import shlex

import pytest

from gwjax import datasets, load_study
from gwjax.cli import main


@pytest.mark.parametrize("study", sorted(datasets.models_folder().glob("*.toml")), ids=lambda path: path.stem)
def test_a_copy_is_the_same_study(study, tmp_path, capsys):
    folder = tmp_path / "new" / "my study"
    assert main(["example", study.stem, str(folder)]) == 0
    assert shlex.split(capsys.readouterr().out.splitlines()[-1])[1:] == [
        "gwjax",
        "fit",
        str(folder / study.name),
    ]
    assert load_study(folder / study.name).to_json() == load_study(study).to_json()


def test_examples_can_share_a_folder(tmp_path):
    assert main(["example", "mers", str(tmp_path)]) == main(["example", "mers_published", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"mers.csv", "mers.toml", "mers_published.toml"}


def test_nothing_is_written_if_a_file_is_in_the_way(tmp_path, capsys):
    (tmp_path / "mers.csv").write_text("mine")
    assert main(["example", "mers", str(tmp_path)]) == 2
    assert "mers.csv exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_wrong_name_lists_the_examples(tmp_path, capsys):
    assert main(["example", "sars", str(tmp_path / "new")]) == 2
    assert "measles, mers, mers_published" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
