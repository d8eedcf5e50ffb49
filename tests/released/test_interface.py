"""Programs written against a release keep working: today's interface holds all of each interface.json."""

import functools
import json
import warnings
from pathlib import Path

import pytest
from released import snapshot

import gwjax

RELEASES = {
    path.parent.name: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
POSITIONAL = ("positional_only", "positional_or_keyword")


@pytest.fixture(params=RELEASES)
def version(request):
    return request.param


@pytest.fixture
def released(version):
    return RELEASES[version]


def each(part):
    """Every entry of one part of every release's interface."""
    return [(version, name) for version, released in RELEASES.items() for name in released[part]]


@functools.cache
def roots():
    return {"gwjax": gwjax, **snapshot.returned_classes()}


def find(path):
    root = next(root for root in roots() if path.startswith(root))
    return functools.reduce(getattr, path.removeprefix(root).split(".")[1:], roots()[root])


def broken_calls(released, today):
    """The ways in which a call that suited the released parameters would fail, or mean something else."""
    by_name = {name: (position, kind, default) for position, (name, kind, *default) in enumerate(today)}
    kinds = {kind for _, kind, *_ in today}
    for position, (name, kind, *default) in enumerate(released):
        if kind.startswith("var_"):
            if kind not in kinds:
                yield f"*{name} is gone"
        elif name not in by_name:
            if kind in POSITIONAL or "var_keyword" not in kinds:
                yield f"{name} is gone"
        else:
            new_position, new_kind, new_default = by_name[name]
            if new_kind not in (kind, "positional_or_keyword"):
                yield f"{name} has become {new_kind}"
            if kind in POSITIONAL and new_position != position:
                yield f"{name} has moved"
            if default and new_default != default and not (new_default and default == ["..."]):
                yield f"the default of {name} has changed"
    known = {name for name, *_ in released}
    for name, kind, *default in today:
        if name not in known and not default and not kind.startswith("var_"):
            yield f"{name} is new and has no default"


@pytest.mark.parametrize(
    "today",
    [
        lambda a, *, c=1: None,
        lambda b, a, *, c=1: None,
        lambda a, *, b, c=1: None,
        lambda a, b, *, c=2: None,
        lambda a, b, *, c: None,
        lambda a, b: None,
        lambda a, b, *, c=1, d: None,
    ],
)
def test_a_broken_signature_is_noticed(today):
    assert list(broken_calls(snapshot.parameters(lambda a, b, *, c=1: None), snapshot.parameters(today)))


def test_names(released):
    for path in released["names"]:
        module, _, name = path.rpartition(".")
        assert name in find(module).__all__
        assert find(path) is not None


def test_signatures(version, released):
    broken = [
        f"{path}: {fault}"
        for path, signature in released["signatures"].items()
        for fault in broken_calls(signature, snapshot.parameters(find(path)))
    ]
    # Left out, these two are now tuned as the sampler needs. A study's attributes are numbers, as they were.
    tuned = ("warmup", "target_accept") if version == "0.1.0" else ()
    assert broken == [f"gwjax.Study: the default of {name} has changed" for name in tuned]


@pytest.mark.parametrize(("version", "path"), each("attributes"))
def test_attributes(released, path):
    cls = find(path)
    assert set(released["attributes"][path]) - {*snapshot.attributes(cls), *dir(cls)} == set()


def test_exceptions_are_caught_as_before(released):
    for path, bases in released["exceptions"].items():
        assert set(bases) <= {base.__name__ for base in find(path).__mro__}


@pytest.mark.parametrize(("version", "command"), each("commands"))
def test_flags(version, command):
    """In full only: a new flag may make an abbreviation ambiguous."""
    parser, released = snapshot.commands()[command], RELEASES[version]["commands"][command]
    assert set(released["flags"]) - set(parser._option_string_actions) == set()
    for flag, uses in released["flags"].items():
        for values in uses if flag != "--help-all" else []:  # which would end the program
            parser.parse_args([*released["required"], flag, *values])


def complaint(*arguments, **settings):
    with warnings.catch_warnings(action="ignore"):
        try:
            gwjax.load_study(*arguments, **settings)
        except gwjax.InputError as error:
            return str(error)
    return ""


def test_study_file_keys(released, tmp_path):
    (tmp_path / "sizes.csv").write_text("size\n1\n2\n")

    def is_known(section, key):
        sections = {"data": {"file": "sizes.csv"}}
        sections.setdefault(section, {})[key] = "x"
        lines = ["version = 1"]
        for heading, entries in sections.items():
            lines += [f"[{heading}]", *(f'{name} = "{value}"' for name, value in entries.items())]
        (tmp_path / "study.toml").write_text("\n".join(lines))
        return "has no key" not in complaint(tmp_path / "study.toml")

    assert not is_known("data", "no_such_key")
    keys = [(section, key) for section, keys in released["study_file"].items() for key in keys]
    assert [key for key in keys if not is_known(*key)] == []


def test_settings_of_load_study(released):
    def is_known(name):
        return "no setting" not in complaint([1, 2], **{name: "x"})

    assert not is_known("no_such_name")
    in_files = {key for keys in released["study_file"].values() for key in keys} - {"file", "model"}
    assert [name for name in {*released["settings"], *in_files} if not is_known(name)] == []
