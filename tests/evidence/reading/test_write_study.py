"""`gwjax check --write-study`."""

import tomllib

import pytest

import gwjax
from gwjax.cli import main

WEEK_1 = "Chain,Age group,Onset\n1,child,13/01/2024\n1,adult,20/01/2024\n2,adult,02/05/2024\n"


@pytest.fixture
def written(tmp_path):
    def write(*arguments):
        assert not main(
            ["check", *map(str, arguments), "--write-study", str(tmp_path / "study" / "weekly.toml")]
        )
        return tmp_path / "study" / "weekly.toml"

    return write


def test_the_next_export_is_read_without_a_guess(saved, written):
    study = written(saved(WEEK_1), "--prior", "R=gamma(2,2)", "--blank-ids", "separate")
    assert tomllib.loads(study.read_text())["data"]["file"] == "../data.csv"
    # Alone, these dates could be either way round, and no child would make one type.
    saved("Onset,Chain,Age group\n01/02/2024,1,adult\n03/06/2024,,adult\n")
    with pytest.warns(gwjax.DataWarning, match="type 'child'"):
        loaded = gwjax.load_study(study)
    assert (loaded.types, loaded.clusters.period) == (("adult", "child"), ("2024-02-01", "2024-06-03"))
    assert str(loaded.priors["R"]) == "gamma(2, 2)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WEEK_1.replace("Chain", "Cluster"), "these are new: 'Cluster'; these are gone: 'Chain'"),
        ("Chain,Age group,Onset,index\n1,adult,13/01/2024,1\n", "these are new: 'index'"),
        (WEEK_1 + "3,kid,21/06/2024\n", "'kid'; it is not one of the types"),
    ],
)
def test_an_export_that_has_changed_stops(saved, written, text, message):
    study = written(saved(WEEK_1))
    saved(text)
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.load_study(study)


@pytest.mark.parametrize(
    "arguments",
    [
        ["mers.toml", "--family", "poisson"],
        ["plague.toml"],
        ["before_after.csv", "--by", "period"],
        ["measles.csv", "tracing.csv", "--breaks", "20", "--fix", "k=0.5"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_the_file_gives_the_same_study(written, monkeypatch, capsys, arguments):
    monkeypatch.chdir(gwjax.datasets.models_folder())
    study = written(*arguments)
    before = capsys.readouterr().out
    main(["check", str(study)])
    assert capsys.readouterr().out.partition("Notes:")[0] == before.partition("Notes:")[0]


def test_no_file_is_replaced_unasked(saved, written, capsys):
    study = written(saved(WEEK_1))
    study.write_text("# mine")
    assert main(["check", str(saved(WEEK_1)), "--write-study", str(study)])
    assert "--overwrite" in capsys.readouterr().err and study.read_text() == "# mine"
    assert written(saved(WEEK_1), "--overwrite").read_text() != "# mine"
