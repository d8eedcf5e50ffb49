import json

import pytest
from analysis.fits import make_fit

import gwjax
from gwjax.cli import main


@pytest.fixture
def fit_to(tmp_path, monkeypatch):
    """Run `gwjax fit --out`, with a ready-made result in place of the search."""
    (tmp_path / "sizes.csv").write_text("size\n1\n1\n2\n5\n")
    monkeypatch.setattr(gwjax, "fit_mle", lambda study: make_fit(study, {"R": [0.5]}), raising=False)
    command = ["fit", str(tmp_path / "sizes.csv"), "--mle", "--family", "poisson", "--json", "--out"]
    return lambda folder, *flags: main([*command, str(folder), *flags])


def names(folder):
    return sorted(each.name for each in folder.iterdir())


def test_a_report_can_wait_and_be_built_later(fit_to, tmp_path, capsys):
    folder = tmp_path / "fit"
    assert fit_to(folder, "--no-report") == 0
    assert names(folder) == ["fit.nc", "summary.csv"]
    capsys.readouterr()
    assert main(["report", str(folder), "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == {"summary": str(folder / "summary.csv"), "report": str(folder / "report.html")}
    assert "warning" not in err
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "point values" in page
    assert "A plot of the likelihood" in page


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt(), 130), (OSError("disk full"), 2)])
def test_a_failure_while_drawing_keeps_the_fit_and_no_stale_report(
    fit_to, tmp_path, monkeypatch, capsys, failure, status
):
    def fail(*arguments):
        raise failure

    folder = tmp_path / "fit"
    folder.mkdir()
    (folder / "report.html").write_text("of an earlier fit")
    monkeypatch.setattr("gwjax.report.page._Page.content", fail)
    assert fit_to(folder) == status
    assert json.loads(capsys.readouterr().out)["parameters"]["R"]["estimate"] == 0.5
    assert names(folder) == ["fit.nc", "summary.csv"]
    assert gwjax.load_fit(folder).parameters["R"].estimate == 0.5


def test_no_fit(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "no saved fit" in capsys.readouterr().err
    assert names(tmp_path) == []
