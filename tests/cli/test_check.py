import json
import os
import re
import subprocess
import sys

import pytest

from gwjax import __version__, datasets
from gwjax.cli import check, main

MERS = str(datasets.models_folder() / "mers.toml")


def checked(capsys, *arguments):
    assert main(["check", "--json", *map(str, arguments)]) == 0
    return json.loads(capsys.readouterr().out)


def test_mers_as_json(capsys):
    result = checked(capsys, MERS)
    assert (result["clusters"], result["cases"], result["largest"]) == (42, 111, 26)
    assert result["cases_by_type"] == {"child": 4, "adult": 95, "untyped": 12}
    assert result["index_cases_by_type"] == {"child": 2, "adult": 34, "untyped": 6}
    assert result["contact_matrix"] == [[4.3, 1.3], [3.0, 2.7]]
    assert result["parameters"]["k"] == {"prior": "lognormal(0, 2)"}


def test_plague_in_words(capsys):
    assert main(["check", str(datasets.models_folder() / "plague.toml")]) == 0
    out, err = capsys.readouterr()
    assert "19 clusters, 5,274 cases, largest 5,009" in out
    assert "recorded from size 2; 1 cluster censored" in out
    assert err == ""


def test_flags_override_the_study(capsys):
    flags = "--contactor rows --fix k=inf --fix index_probs=0.2,0.8 --prior R=gamma(2,1) --detection 0.5,0.9"
    result = checked(capsys, MERS, *flags.split(), "--condition-on-extinction")
    assert result["contact_matrix"] == [[4.3, 3.0], [1.3, 2.7]]
    assert result["model"]["condition_on_extinction"] is True
    assert result["parameters"] == {
        "R": {"prior": "gamma(2, 1)"},
        "k": {"fixed": "inf"},
        "susceptibility[child]": {"fixed": 1},
        "susceptibility[adult]": {"prior": "logitnormal(0, 5)"},
        "index_probs": {"fixed": [0.2, 0.8]},
        "detection[child]": {"fixed": 0.5},
        "detection[adult]": {"fixed": 0.9},
    }


@pytest.mark.parametrize(("contactor", "doubts"), [("rows", 0), ("columns", 1)])
def test_a_line_list_with_contacts_and_population(tmp_path, monkeypatch, capsys, contactor, doubts):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.csv").write_text("cluster,age\n1,5\n1,30\n2,70\n")
    (tmp_path / "contacts.csv").write_text("2,6\n2,5\n")
    (tmp_path / "people.csv").write_text("0-19,100\n20+,300\n")
    command = (
        "check cases.csv --json --type-column age --breaks 20 --contacts contacts.csv --population people.csv"
    )
    assert main([*command.split(), "--contactor", contactor]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert result["cases_by_type"] == {"0-19": 1, "20+": 2, "untyped": 0}
    assert len(result["warnings"]) == doubts
    assert err.splitlines() == [f"warning: {message}" for message in result["warnings"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml"),
        (["absent.csv"], "absent.csv"),
        ([MERS, "--family", "poison"], "Did you mean 'poisson'"),
        ([MERS, "--fix", "k"], "--fix k=1"),
        ([MERS, "--fix", "k=1", "--fix", "k=2"], "twice"),
        ([MERS, "--min-size", "2"], "smaller than the minimum"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, arguments, message):
    assert main(["check", "--json", *arguments]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("error: ") and err.count("\n") == 1 and message in err


def test_version_help_and_no_command(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"gwjax {__version__}\n"
    assert main(["check", "--help"]) == 0
    assert "--type-column" in capsys.readouterr().out
    assert main([]) == 2


def test_ctrl_c_gives_status_130(monkeypatch):
    def interrupt(args):
        raise KeyboardInterrupt

    monkeypatch.setattr(check, "run", interrupt)
    assert main(["check", MERS]) == 130


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run(
            [sys.executable, "-m", "gwjax", "check", MERS], stdout=pipe, stderr=subprocess.PIPE
        )
    assert done.stderr == b""


@pytest.mark.parametrize(
    ("arguments", "heavy"), [(["--help"], {"numpy"}), (["check", MERS], {"jax", "pandas"})]
)
def test_quick_commands_avoid_heavy_imports(arguments, heavy):
    code = f"import sys, gwjax.cli; sys.exit(gwjax.cli.main({arguments}) or {heavy} & set(sys.modules) or 0)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_detail_time_and_memory_are_stated(capsys):
    assert main(["check", MERS]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"Detail: full\nTime and memory: about \d+ seconds and [\d.]+ GB, by ", printed)
    result = checked(capsys, MERS, "--mle")
    assert (result["detail"], result["forecast"]["sampler"]) == ("full", "mle")


def test_check_and_fit_refuse_alike_and_without_jax():
    errors = []
    for command in ("check", "fit"):
        arguments = [command, MERS, "--draws", "10000000"]
        code = f"import sys, gwjax.cli; sys.exit(gwjax.cli.main({arguments}) + ('jax' in sys.modules))"
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        assert done.returncode == 2
        errors.append(done.stderr)
    assert errors[0] == errors[1] and "--draws 1000" in errors[0]
