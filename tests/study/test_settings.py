"""All that follows from a setting's one declaration."""

import pytest

from gwjax import Clusters, InputError, Study, load_study
from gwjax.cli import build_parser
from gwjax.cli.options import study_from
from gwjax.study.formulas.syntax import stated_formulas
from gwjax.study.settings import SETTINGS

ONE = Clusters([1, 1, 2, 5])


@pytest.mark.parametrize(
    ("name", "toml", "flag", "value"),
    [
        ("title", '"A title"', "A title", "A title"),
        ("sampler", '"Batch"', "batch", "batch"),
        ("detail", "12", "12", 12),
        ("detail", '"full"', "full", "full"),
        ("same_sequence", "0.7", "0.7", 0.7),
        ("method", '"series"', "series", "series"),
        ("max_hours", "5", "5", 5),
        ("target_accept", "0.95", "0.95", 0.95),
    ],
)
def test_python_the_file_the_flag_and_storage_agree(tmp_path, name, toml, flag, value):
    (tmp_path / "sizes.csv").write_text("size\n1\n4\n")
    heading = f"[{SETTINGS[name].section}]" if SETTINGS[name].section else ""
    (tmp_path / "study.toml").write_text(
        f'version = 1\n{heading}\n{name} = {toml}\n[data]\nfile = "sizes.csv"'
    )
    args = build_parser().parse_args(
        ["check", str(tmp_path / "sizes.csv"), f"--{name.replace('_', '-')}", flag]
    )
    args.command_line = "gwjax check"
    for study in (Study(ONE, **{name: value}), load_study(tmp_path / "study.toml"), study_from(args)):
        assert getattr(Study.from_json(study.to_json()), name) == value
        assert study.to_dict()["model"][name] == value


def test_the_docstring_covers_every_setting():
    assert [name for name in SETTINGS if name not in Study.__doc__] == []


def test_a_description_says_what_a_declaration_asks():
    lines = Study(ONE, same_sequence=0.7, condition_on_extinction=True).describe()
    (observation,) = (line for line in lines if line.startswith("Observation"))
    assert "identical sequences" in observation and "0.7" in observation and "extinction" in observation


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detail": "some"}, "auto, full or a number"),
        ({"detail": 0}, "whole number"),
        ({"sampler": "nut"}, "Did you mean 'nuts'"),
        ({"same_sequence": 70}, "at most 1"),
        ({"same_sequence": "beta(8, 2)"}, "--same-sequence estimated --prior"),
        ({"detection": "estimted"}, "Did you mean 'estimated'"),
        ({"max_hours": 0}, "above 0"),
        ({"formula": "period"}, "needs a parameter"),
        ({"formula": "R ~ period", "by": "region"}, "two formulas"),
        ({"formulas": {"R": "k ~ period"}}, "another parameter"),
        ({"formulas": {"R": 1}}, "as text"),
    ],
)
def test_bad_values_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Study(ONE, **settings)


@pytest.mark.parametrize(
    ("given", "formulas"),
    [
        ({"by": "period", "formula": "k~region"}, {"R": "period", "k": "region"}),
        ({"by": ["period", "care home"]}, {"R": "period * `care home`"}),
        ({"formulas": {"R": "R ~ a", "k": "~ b"}}, {"R": "a", "k": "b"}),
        ({"detection": "coverage"}, {"detection": "known(`coverage`)"}),
    ],
)
def test_the_ways_to_state_a_formula(given, formulas):
    assert stated_formulas(given) == formulas


def test_a_changed_study_is_no_longer_the_one_that_its_command_made():
    study = Study(ONE, command="gwjax fit a.csv")
    assert Study.from_json(study.to_json()).command == "gwjax fit a.csv"
    assert study.replace(seed=1).command is load_study(study, seed=1).command is None
