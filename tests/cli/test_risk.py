import json

import pytest
from analysis.fits import make_fit

from gwjax.cli import main


@pytest.fixture
def folder(tmp_path):
    make_fit([1, 2], {"R": [2.0, 2.0]}, family="geometric").save(tmp_path)
    return str(tmp_path)


def test_json(folder, capsys):
    flags = "--sizes 2,3 --generations 2 --introductions 1,2 --scenario infectiousness=0.5 susceptibility=0.5"
    assert main(["risk", folder, *flags.split(), "--scenario", "infectiousness=0.75", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["risk"]

    def found(quantity):
        return [row["estimate"] for row in rows if row["quantity"] == quantity]

    assert found("major_outbreak") == pytest.approx([1 / 2, 3 / 4, 0, 0, 1 / 3, 5 / 9])
    assert found("cases") == pytest.approx([None, None, 2, 4, None, None])


def test_text(folder, capsys):
    assert main(["risk", folder]) == 0
    assert "Major outbreak 50% At least" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sizes ten", "numbers separated by commas"),
        ("--sizes 2.5", "whole number"),
        ("--scenario infectiousness", "'=' and a value"),
        ("--scenario infectiousness=half", "must be a number"),
    ],
)
def test_bad_flags(folder, capsys, flags, message):
    assert main(["risk", folder, *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_no_fit(tmp_path, capsys):
    assert main(["risk", str(tmp_path)]) == 2
    assert "no saved fit" in capsys.readouterr().err


def test_a_law_needs_no_data(capsys):
    assert main(["risk", "--R", "1.5", "--k", "0.5", "--share", "0.9", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["share"] == 0.9
    assert result["risk"][1]["estimate"] == pytest.approx(1 - 0.7676, abs=5e-5)


def test_a_fit_or_a_law_but_not_both(folder, capsys):
    assert main(["risk"]) == 2
    assert "--R 1.5 --k 0.5" in capsys.readouterr().err
    assert main(["risk", folder, "--R", "2"]) == 2
    assert "either that fit or --R" in capsys.readouterr().err
