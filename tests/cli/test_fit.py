import json

import pytest
from environments import ROOT

import gwjax
from gwjax.cli import main

# Maxima and profile intervals from the closed form, in extended precision.
MERS = {1: 27, 2: 2, 3: 4, 4: 3, 5: 2, 7: 1, 13: 1, 26: 1}
MEASLES = {1: 122, 2: 13, 3: 10, 4: 6, 5: 5, 6: 2, 8: 2, 9: 1, 11: 1, 13: 1, 15: 1, 33: 1}


@pytest.fixture
def gwjax_fit(capsys, tmp_path, monkeypatch):
    """Run the command in a folder that holds sizes.csv, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sizes.csv").write_text("size\n1\n1\n2\n4\n")
    return lambda *arguments: (main(["fit", *map(str, arguments)]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("frequencies", "r", "k", "log_likelihood"),
    [
        (MERS, [0.630630634, 0.440327077, 0.915048161], 0.614674549, -61.431861626),
        (MEASLES, [0.508928580, 0.398496615, 0.653956936], 0.319934235, -189.078146350),
    ],
    ids=["mers", "measles"],
)
def test_the_maximum_of_a_list_of_sizes(frequencies, r, k, log_likelihood, gwjax_fit, tmp_path):
    (tmp_path / "sizes.csv").write_text(
        "size\n" + "".join(f"{size}\n" * n for size, n in frequencies.items())
    )
    status, out, err = gwjax_fit("sizes.csv", "--mle", "--json")
    result = json.loads(out)
    assert (status, err, result["warnings"], result["boundary"]) == (0, "", [], [])
    assert list(result["parameters"]["R"].values()) == pytest.approx(r, abs=1e-5)
    assert result["parameters"]["k"]["estimate"] == pytest.approx(k, abs=1e-5)
    assert result["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-7)
    assert result["data"]["clusters"] == sum(frequencies.values())


@pytest.mark.slow
def test_an_unbounded_maximum_is_null(gwjax_fit):
    result = json.loads(gwjax_fit(ROOT / "models/plague.toml", "--mle", "--json")[1])
    assert result["parameters"]["R"]["estimate"] == pytest.approx(1.0265, abs=1e-4)
    assert result["log_likelihood"] == pytest.approx(-72.363, abs=1e-3)
    assert (result["parameters"]["k"]["estimate"], result["parameters"]["k"]["upper"]) == (None, None)
    assert result["boundary"] == ["k"]


@pytest.mark.slow
def test_mers_has_the_posterior_found_by_quadrature(gwjax_fit):
    status, out, err = gwjax_fit(ROOT / "models/mers.toml", "--json", "--no-progress")
    result = json.loads(out)
    misfit, mix = result["warnings"]
    assert (status, err) == (0, f"warning: {misfit}\nwarning: {mix}\n")
    assert "(26 adult)" in misfit
    assert "4 of 99" in mix
    for label, values, slack in [
        ("R", (0.627, 0.433, 0.942), (0.012, 0.02, 0.04)),
        ("k", (0.457, 0.123, 8.0), (0.04, 0.02, 4)),
        ("susceptibility[adult]", (0.998, 0.946, 1), (0.002, 0.015, 0.001)),
        ("index_probs[child]", (0.049, 0.008, 0.148), (0.004, 0.003, 0.015)),
    ]:
        assert list(result["parameters"][label].values()) == [
            pytest.approx(value, abs=each) for value, each in zip(values, slack, strict=True)
        ]
    assert result["prob_supercritical"] == pytest.approx(0.015, abs=0.01)
    assert result["diagnostics"]["max_r_hat"] <= 1.01
    assert result["diagnostics"]["min_ess_bulk"] >= 800
    assert result["diagnostics"]["divergences"] == 0
    assert "contour" in result["methods"]


@pytest.mark.slow
def test_a_short_run_is_printed_with_its_warnings_and_saved(gwjax_fit):
    flags = ["--family", "poisson", "--chains", 2, "--warmup", 60, "--draws", 30, "--seed", 7, "--progress"]
    status, out, err = gwjax_fit("sizes.csv", *flags, "--out", "result", "--no-report")
    fit = gwjax.load_fit("result")
    assert (status, fit.study.seed, fit.values["R"].shape) == (0, 7, (2, 30))
    assert out == fit.to_text(warnings=False) + "\n"
    assert all(text in out for text in ("Data: 4 clusters, 8 cases", "P(R > 1)", "Read the warnings"))
    assert [(out + err).count(doubt) for doubt in fit.warnings] == [1] * max(len(fit.warnings), 1)
    assert "finding the mode" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["sizes.csv", "--chains", 0], "chains is 0"),
        (["sizes.csv", "--draws", "many"], "--draws"),
        (["sizes.csv", "--seed", -1], "seed is -1"),
        (["sizes.csv", "--target-accept", 1.5], "target_accept"),
        (["sizes.csv", "--fix", "k=0"], "k is fixed at 0"),
        (["sizes.csv", "--fix", "k=1", "--fix", "R=0.5"], "nothing to fit"),
        (["sizes.csv", "--prior", "R=beta(1,1)"], "does not suit R"),
        (["sizes.csv", "--min-size", 2], "min"),
        (["sizes.csv", "--detection", "estimated"], "no default prior"),
        (["sizes.csv", "--method", "fft"], "Choose from: auto"),
        (["sizes.csv", "--out", "sizes.csv"], "is not a folder"),
    ],
)
def test_bad_input_is_explained_without_a_traceback(arguments, message, gwjax_fit):
    status, out, err = gwjax_fit(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_an_earlier_fit_is_noticed_before_the_work_begins(gwjax_fit, tmp_path, monkeypatch):
    monkeypatch.setattr("gwjax.inference.fitting.fit", lambda *args, **kwargs: pytest.fail("it fitted"))
    (tmp_path / "fit.nc").write_text("earlier")
    status, _, err = gwjax_fit("sizes.csv", "--out", ".")
    assert (status, (tmp_path / "fit.nc").read_text()) == (2, "earlier")
    assert "--overwrite" in err
