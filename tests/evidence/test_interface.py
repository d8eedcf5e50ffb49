"""Code outside `gwjax.evidence` never asks which kind of evidence it has."""

import ast
from pathlib import Path

import pytest

import gwjax
from gwjax.cli.simulate import KINDS
from gwjax.evidence.kinds import SIMULATORS

PACKAGE = Path(gwjax.__file__).parent
BUILT_IN = [kind for kind in gwjax.Evidence._kinds.values() if kind.__module__.startswith("gwjax.")]
CLASSES = {"Labelled", *(kind.__name__ for kind in BUILT_IN)}
NAMES = {kind.kind for kind in BUILT_IN}
#: What some kinds have, but not every kind.
ATTRIBUTES = {
    "major",
    "seeds",
    "min_size",
    "censored",
    "classes",
    "counts",
    "trees",
    "cases_by_label",
    "index_by_label",
}


def asks_the_kind(node):
    def mentions(nodes, words):
        parts = (part for root in nodes for part in ast.walk(root))
        return any(isinstance(part, ast.Constant) and part.value in words for part in parts)

    def names_a_class(root):
        return any(isinstance(part, ast.Name) and part.id in CLASSES for part in ast.walk(root))

    match node:
        case (
            ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, classes])
            | ast.MatchClass(cls=classes)
        ):
            return names_a_class(classes)
        case ast.Call(func=ast.Name("hasattr" | "getattr"), args=[_, name, *_]):
            return mentions([name], ATTRIBUTES)
        case ast.Compare(left=ast.Attribute(attr="kind") as left, comparators=others):
            return mentions(others, NAMES) or any(map(names_a_class, [left, *others]))
        case ast.Dict(keys=keys):  # a table to look a kind up in
            return sum(mentions([key], NAMES) for key in keys if key) > 1
    return False


@pytest.mark.parametrize(
    "code",
    [
        "isinstance(t, Clusters | Trees)",
        "t.kind == 'trees'",
        "getattr(t, 'major', None)",
        "{'trees': 1, 'final_sizes': 2}",
    ],
)
def test_each_way_of_asking_is_noticed(code):
    assert any(map(asks_the_kind, ast.walk(ast.parse(code))))


def test_no_code_outside_the_kinds_asks():
    found = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0] != "evidence"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if asks_the_kind(node)
    ]
    assert not found, "add a method with a default to Evidence instead"


def test_the_command_offers_every_simulator():
    assert {kind.replace("-", "_") for kind in KINDS} == set(SIMULATORS)


def test_tables_keep_their_messages_through_a_saved_study():
    table = gwjax.Clusters([1, 9], warnings=["As I typed it."]).censored_at(5)
    kept = gwjax.Study.from_json(gwjax.Study(table).to_json()).clusters
    assert (kept.notes[0].code, kept.notes[0].fields) == ("censored_at", {"size": 5, "clusters": 1})
    assert (kept.warnings[0], kept.warnings[0].severity) == ("As I typed it.", "warning")
