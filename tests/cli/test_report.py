import io
import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest
from analysis.fits import make_fit, spread_around
from environments import variables

import gwjax
from gwjax.cli import main
from gwjax.display import Section


@pytest.fixture
def fit_to(tmp_path, monkeypatch):
    """Run `gwjax fit --out`, with a ready-made result in place of the search."""
    (tmp_path / "sizes.csv").write_text("size\n1\n1\n2\n5\n")
    monkeypatch.setattr(gwjax, "fit", lambda study, **_: make_fit(study, {"R": [0.5]}), raising=False)
    command = ["fit", str(tmp_path / "sizes.csv"), "--mle", "--family", "poisson", "--json", "--out"]
    return lambda folder, *flags: main([*command, str(folder), *flags])


def names(folder):
    return sorted(each.name for each in folder.iterdir())


@pytest.mark.slow
def test_a_report_can_wait_and_be_built_later(fit_to, tmp_path, capsys):
    folder = tmp_path / "fit"
    assert fit_to(folder, "--no-report") == 0
    assert names(folder) == ["fit.nc", "summary.csv"]
    capsys.readouterr()
    assert main(["report", str(folder), "--json", "--refit-seconds", "0"]) == 0
    out, err = capsys.readouterr()
    written = json.loads(out)
    assert written.pop("messages") == gwjax.load_fit(folder).to_dict()["messages"]
    assert written == {"summary": str(folder / "summary.csv"), "report": str(folder / "report.html")}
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
    (folder / "report.html").write_text('<meta name="generator" content="gwjax">')
    monkeypatch.setattr("gwjax.report.page._sections", fail)
    assert fit_to(folder) == status
    assert json.loads(capsys.readouterr().out)["parameters"]["R"]["estimate"] == 0.5
    assert names(folder) == ["fit.nc", "summary.csv"]
    assert gwjax.load_fit(folder).parameters["R"].estimate == 0.5


@pytest.mark.parametrize("name", ["report.html", "summary.csv"])
def test_a_file_that_gwjax_did_not_write_is_replaced_only_on_request(fit_to, tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert fit_to(tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (names(tmp_path), (tmp_path / name).read_text()) == (sorted([name, "sizes.csv"]), "mine")


def test_an_input_is_never_replaced(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "summary.csv").write_text("size\n1\n2\n")
    assert main(["fit", "summary.csv", "--out", ".", "--overwrite"]) == 2
    assert "summary.csv" in capsys.readouterr().err
    assert (tmp_path / "summary.csv").read_text() == "size\n1\n2\n"


def test_a_tilde_is_the_home_folder(fit_to, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert fit_to("~/x", "--no-report") == 0
    assert names(tmp_path / "x") == ["fit.nc", "summary.csv"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs ulimit")
def test_a_save_that_fails_is_plain_and_the_fit_is_recoverable(tmp_path):
    (tmp_path / "sizes.csv").write_text("size\n1\n1\n2\n5\n")
    command = f"ulimit -f 20; {sys.executable} -m gwjax fit sizes.csv --family poisson --json --out fit"
    done = subprocess.run(
        ["sh", "-c", command],
        cwd=tmp_path,
        env=variables(tmp_path) | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: ")
    assert len(done.stderr.splitlines()) == 1
    (rescued,) = tmp_path.glob("gwjax-fit-*")
    assert str(rescued) in done.stderr
    assert gwjax.load_fit(rescued).to_dict()["parameters"] == json.loads(done.stdout)["parameters"]


class Gone(io.FileIO):
    """A pipe whose reader has left."""

    def __init__(self):
        reading, writing = os.pipe()
        os.close(reading)
        super().__init__(writing, "w")


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe otherwise")
def test_a_closed_pipe_loses_no_file(fit_to, tmp_path, monkeypatch):
    monkeypatch.setattr("gwjax.report.page._sections", lambda draft: [Section("finding", "", [])])
    monkeypatch.setattr("gwjax.cli.fit._WORTH_SAYING", 0)  # so that it speaks before the fit too
    with io.TextIOWrapper(Gone(), line_buffering=True) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        patch.setattr(sys, "stderr", pipe)
        fit_to(tmp_path / "fit")
    assert names(tmp_path / "fit") == ["fit.nc", "report.html", "summary.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
@pytest.mark.parametrize(("streams", "status"), [(">&-", 0), (">&- 2>&-", 0), ("1</dev/null", 2)])
def test_a_closed_standard_output_gives_no_traceback(streams, status, tmp_path):
    command = f"{sys.executable} -m gwjax example measles study {streams}"
    done = subprocess.run(["sh", "-c", command], cwd=tmp_path, env=variables(tmp_path), capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr, b"Exception" in done.stderr) == (
        status,
        False,
        False,
    )
    assert names(tmp_path / "study") == ["measles.csv", "measles.toml"]


def test_each_warning_is_said_once_after_the_result(tmp_path, monkeypatch, capsys):
    def fit(study, **_):
        return replace(make_fit(study, spread_around(20, R=0.5)), fit_warnings=("Take care.",)).announced()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gwjax, "fit", fit, raising=False)
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    (tmp_path / "sizes.csv").write_text("size\n1\n1\n2\n5\n")
    assert (
        main(["fit", "sizes.csv", "--family", "poisson", "--out", "fit", "--no-report", "--save-draws"]) == 0
    )
    said = capsys.readouterr().out
    assert said.startswith("Transmission is")
    assert said.count("Take care.") == 1
    assert said.index("median") < said.index("warning: Take care.")
    assert (
        main(["fit", "sizes.csv", "--family", "poisson", "--out", "fit", "--no-report", "--overwrite"]) == 0
    )
    assert names(tmp_path / "fit") == ["fit.nc", "summary.csv"]  # the earlier fit's draws do not outlive it


def test_no_fit(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "no saved fit" in capsys.readouterr().err
    assert names(tmp_path) == []
