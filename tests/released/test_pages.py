"""The code in the manual of version 0.1.0 still runs. pages/ holds its blocks, which are never edited."""

import sys
from pathlib import Path

import pytest
from environments import ROOT, borrowing_venv, copy_checkout, run, variables

pytestmark = pytest.mark.manual

RUN_PAGE = ROOT / "tests" / "manual" / "run_page.py"
README = Path(__file__).with_name("pages") / "README.txt"


def test_released_readme(tmp_path, cache):
    checkout, python = copy_checkout(tmp_path / "gwjax"), borrowing_venv(tmp_path / "venv")
    run(python, "-m", "pip", "install", "--no-deps", checkout)
    run(python, RUN_PAGE, README, cwd=checkout, env=variables(cache, python))


@pytest.mark.parametrize(
    "page", sorted(set(README.parent.glob("*.txt")) - {README}), ids=lambda path: path.stem
)
def test_released_docs(page, tmp_path, cache):
    run(sys.executable, RUN_PAGE, page, cwd=tmp_path, env=variables(cache))
