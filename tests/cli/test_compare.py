import json

import numpy as np
import pytest
from analysis.fits import make_fit

import gwjax
from gwjax.cli import main


def saved(folder, sizes, score):
    make_fit(sizes, {"R": np.ones(100)}, pointwise=np.full((100, 2), score), family="poisson").save(folder)
    return str(folder)


def test_ranks_folders_and_refuses_other_data(tmp_path, capsys):
    worse, better = saved(tmp_path / "a", [1, 1, 2], -3.0), saved(tmp_path / "b", [2, 1, 1], -1.0)
    assert main(["compare", worse, better, "--json"]) == 0
    models = json.loads(capsys.readouterr().out)["models"]
    assert [(each["model"], each["difference"]) for each in models] == [(better, 0), (worse, -6)]
    assert main(["compare", worse, better]) == 0
    assert f"{better} predicts best, by 6.0" in capsys.readouterr().out
    assert main(["compare", worse, saved(tmp_path / "c", [1, 3], -1.0)]) == 2
    assert "different data" in capsys.readouterr().err


@pytest.mark.slow
def test_mers_prefers_the_transposed_contacts(tmp_path, capsys):
    folders = [str(tmp_path / name) for name in ("mers", "mers_transposed")]
    for name, folder in zip(("mers", "mers_transposed"), folders, strict=True):
        study = gwjax.datasets.models_folder() / f"{name}.toml"
        assert main(["fit", str(study), "--method", "auto", "--out", folder, "--no-report"]) == 0
    capsys.readouterr()
    assert main(["compare", *folders, "--json"]) == 0
    best, other = json.loads(capsys.readouterr().out)["models"]
    assert best["model"] == folders[1]
    assert other["difference"] == pytest.approx(-20, abs=2)
    assert [best["R"], other["R"]] == pytest.approx([0.86, 0.63], abs=0.02)
