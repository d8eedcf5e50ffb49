import json

import pytest

import gwjax
from gwjax.cli import main


def test_the_table_reads_back_as_the_clusters_that_were_simulated(tmp_path):
    path = tmp_path / "clusters.csv"
    flags = "--mean 0.6,0.3;0.2,0.5 --k 0.5 --types a,b --hide-types 0.3 --seeds 2 --min-size 3 --max-size 9"
    assert main(["simulate", *flags.split(), "--seed", "4", "--out", str(path)]) == 0
    law = gwjax.NegativeMultinomial([[0.6, 0.3], [0.2, 0.5]], 0.5)
    expected = gwjax.simulate(law, 100, [0.5, 0.5], seed=4, hide_types=0.3, seeds=2, min_size=3, max_size=9)
    found = gwjax.read_clusters(path)
    assert found.types == ("a", "b") and found.censored.any() and found.untyped.any()
    for name, column in expected.columns().items():
        assert found.columns()[name].tolist() == column.tolist(), name


def test_a_fit_recovers_the_law(tmp_path, capsys):
    path = str(tmp_path / "sizes.csv")
    assert main(["simulate", "--R", "0.6", "--family", "poisson", "-n", "4000", "--out", path]) == 0
    assert main(["fit", path, "--family", "poisson", "--mle", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["R"]["estimate"] == pytest.approx(0.6, abs=0.03)


def test_no_file_is_replaced_unasked(tmp_path, capsys):
    path = tmp_path / "sizes.csv"
    path.write_text("mine")
    command = ["simulate", "--R", "0.5", "--k", "1", "--out", str(path)]
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err and path.read_text() == "mine"
    assert main([*command, "--overwrite"]) == 0
    assert gwjax.read_clusters(path).n_clusters == 100
