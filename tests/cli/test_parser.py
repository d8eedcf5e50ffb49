import shlex

import pytest

from gwjax.cli import build_parser, main


def parsed(line):
    return build_parser().parse_args(shlex.split(line))


@pytest.mark.parametrize("typed", ["5 15", "5,15", "5, 15", "'5 15'"])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("fit a.csv --breaks {}", "breaks"),
        ("check --breaks {} a.csv", "breaks"),
        ("fit --detection {} data", "detection"),
        ("risk --sizes {} my-fit", "sizes"),
        ("pmf --max-counts {} --R 1", "max_counts"),
        ("simulate -k {}", "k"),
    ],
)
def test_lists_are_typed_alike_in_every_command(line, name, typed):
    assert getattr(parsed(line.format(typed)), name) == ["5", "15"]


@pytest.mark.parametrize(
    "line",
    [
        "a.csv b.csv --breaks 20 --types child adult",
        "--breaks 20 a.csv --types child,adult b.csv",
        "--types child, adult a.csv b.csv --break=20",
        "a.csv --json b.csv --types child --types adult --breaks 20",
        "--types child adult --breaks 20 -- a.csv b.csv",
    ],
)
def test_files_may_stand_anywhere(line):
    args = parsed(f"fit {line}")
    assert (args.sources, args.breaks, args.types) == (["a.csv", "b.csv"], ["20"], ["child", "adult"])


@pytest.mark.parametrize(
    ("typed", "name", "items"),
    [
        ("--types '[0,20),[20,inf)'", "types", ["[0,20)", "[20,inf)"]),
        ("--types 'young, ill' old", "types", ["young, ill", "old"]),
        ("--ignore-columns 'Name, first'", "ignore_columns", ["Name, first"]),
        ("--ignore-columns name,sex", "ignore_columns", ["name", "sex"]),
        ("--missing-values 3/3/20,9/3/20", "missing_values", ["3/3/20,9/3/20"]),
        ("--missing-values 9,9", "missing_values", ["9,9"]),
        ("--missing-values 999,NR", "missing_values", ["999", "NR"]),
        ("--classes child=0-19,adult=20-59,60+", "classes", ["child=0-19", "adult=20-59,60+"]),
        ("--breaks 5,10,...,75", "breaks", ["5", "10", "...", "75"]),
        ("--missing-values -9 - 999", "missing_values", ["-9", "-", "999"]),
        ("--contact-where setting=home,work,year=2020", "contact_where", ["setting=home,work", "year=2020"]),
        ("--detection 0.5 --detection 0.7", "detection", ["0.7"]),
        ("--detection 'share seen'", "detection", ["share seen"]),
    ],
)
def test_a_comma_or_space_inside_an_item_is_kept(typed, name, items):
    assert getattr(parsed(f"check a.csv {typed}"), name) == items


@pytest.mark.parametrize("command", ["fit", "check"])
def test_help_fits_a_screen_and_help_all_has_the_rest(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    assert main([command, "--help"]) == 0
    short = capsys.readouterr().out
    assert main([command, "--help-all"]) == 0
    full = " ".join(capsys.readouterr().out.split())
    assert len(short.splitlines()) <= 42
    assert "--help-all" in short and "--breaks" in short and "--date-order" not in short
    assert "--date-order" in full and "independent chains (default: 4)" in full


def test_an_unknown_flag_is_still_refused(capsys):
    assert main(["check", "a.csv", "--colour", "red"]) == 2
    assert "unrecognized arguments: --colour" in capsys.readouterr().err
