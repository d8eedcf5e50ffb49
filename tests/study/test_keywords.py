"""An editor completes and explains every setting. Run this file to write gwjax/study/keywords.py again."""

import ast
import inspect
import json
import textwrap
from pathlib import Path

import pytest

import gwjax
from gwjax.study import keywords
from gwjax.study.settings import OPTIONS, explained

HEAD = '''"""The keywords of `fit` and `load_study`, as editors and type checkers see them.

This file is written from the declarations, by `python tests/study/test_keywords.py`.
"""

from collections.abc import Iterable
from typing import Any, Literal, TypedDict


class Keywords(TypedDict, total=False):
    clusters: Any
    """Other data in place of the study's."""
'''
TYPES = {"integer": "int", "number": "float", "switch": "bool", "numbers": "float | Iterable[Any]"}


def annotation(form):
    if form.choices:  # any spelling of a choice is taken, so a type checker must let any text pass
        return f"Literal[{', '.join(map(json.dumps, form.choices))}] | str | None"
    return f"{TYPES[form.typed]} | None" if form.typed in TYPES else "Any"


def source():
    entries = []
    for name, declared in OPTIONS.items():
        about = "\n    ".join(textwrap.wrap(explained(declared), 108, break_on_hyphens=False))
        entries.append(f'    {name}: {annotation(declared.form)}\n    """{about}"""\n')
    return HEAD + "".join(entries)


def test_the_keywords_follow_the_declarations():
    written = Path(keywords.__file__).read_text(encoding="utf-8")
    assert ast.dump(ast.parse(written)) == ast.dump(ast.parse(source())), __doc__


@pytest.mark.parametrize("name", ["fit", "fit_nuts", "fit_mle", "load_study", "numpyro_model"])
def test_a_notebook_shows_every_setting(name):
    function = getattr(gwjax, name)
    assert OPTIONS.keys() <= inspect.signature(function).parameters.keys()
    assert "sentinel: The chance that a detected case" in inspect.getdoc(function)


if __name__ == "__main__":
    Path(keywords.__file__).write_text(source(), encoding="utf-8")
    print("Written. Now run: ruff format gwjax/study/keywords.py")
