import io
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


def test_labels_are_written_in_utf_8_whatever_the_console(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr("sys.stdout", console)
    assert main(["simulate", "--mean", "0.3,0.2;0.1,0.4", "--k", "1", "--types", "bébé,成人"]) == 0
    assert gwjax.read_clusters(io.StringIO(console.buffer.getvalue().decode())).types == ("bébé", "成人")


def test_no_file_is_replaced_unasked(tmp_path, capsys):
    path = tmp_path / "sizes.csv"
    path.write_text("mine")
    command = ["simulate", "--R", "0.5", "--k", "1", "--out", str(path)]
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err and path.read_text() == "mine"
    assert main([*command, "--overwrite"]) == 0
    assert gwjax.read_clusters(path).n_clusters == 100


@pytest.mark.parametrize("kind", ["final-sizes", "trees"])
def test_groups_by_flags_carry_their_level_and_have_their_own_r(kind, tmp_path):
    path = tmp_path / "clusters.csv"
    flags = f"--by period=before,after --R 0.6,0.2 --k 2,5 -n 4000 --kind {kind}"
    assert main(["simulate", *flags.split(), "--out", str(path)]) == 0
    found = gwjax.load_study(path, by="period").sources[0].table
    for level, R in {"before": 0.6, "after": 0.2}.items():
        sizes = found.sizes[found.covariates["period"] == level]
        assert len(sizes) == 4000 and 1 - 1 / sizes.mean() == pytest.approx(R, abs=0.03)


def test_groups_from_a_table_keep_their_numbers_dates_and_detection(tmp_path):
    groups, path = tmp_path / "groups.csv", tmp_path / "clusters.csv"
    groups.write_text(
        "region,R,clusters,coverage,start,detection\nn,0.5,2,0.7,2024-01-05,1\ns,0.3,1,0.9,2024-02-01,0.5"
    )
    assert main(["simulate", "--groups", str(groups), "--k", "1", "--out", str(path)]) == 0
    found = {
        name: column.astype(str).tolist() for name, column in gwjax.read_clusters(path).covariates.items()
    }
    assert found == {
        "region": ["n", "n", "s"],
        "coverage": ["0.7", "0.7", "0.9"],
        "start": ["2024-01-05", "2024-01-05", "2024-02-01"],
        "chance_seen": ["1.0", "1.0", "0.5"],
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--R 0.5,0.6", "one for each level of --by"), ("--R 0.5 --by period", "--by period=before,after")],
)
def test_groups_that_do_not_add_up_are_refused(flags, message, capsys):
    assert main(["simulate", "--k", "1", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_table_of_groups_is_never_overwritten(tmp_path, capsys):
    groups = tmp_path / "groups.csv"
    groups.write_text("region,R\nnorth,0.5\nsouth,0.7\n")
    assert main(["simulate", "--k", "1", "--groups", str(groups), "--out", str(groups), "--overwrite"]) == 2
    assert "is an input" in capsys.readouterr().err and groups.read_text().startswith("region,R")
