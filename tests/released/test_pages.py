"""The code in every released manual still runs. Each pages/ holds its blocks, which are never edited."""

import shutil
import sys
from pathlib import Path

import pytest
from environments import ROOT, borrowing_venv, copy_checkout, run, variables

pytestmark = pytest.mark.manual

RUN_PAGE = ROOT / "tests" / "manual" / "run_page.py"
PAGES = sorted(Path(__file__).parent.glob("*/pages/*.txt"))


def named(page):
    return f"{page.parents[1].name}/{page.stem}"


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem == "README"], ids=named)
def test_released_readme(page, tmp_path, cache):
    checkout, python = copy_checkout(tmp_path / "gwjax"), borrowing_venv(tmp_path / "venv")
    run(python, "-m", "pip", "install", "--no-deps", checkout)
    run(python, RUN_PAGE, page, cwd=checkout, env=variables(cache, python))


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem != "README"], ids=named)
def test_released_docs(page, tmp_path, cache):
    if "```r\n" in page.read_text(encoding="utf-8") and not shutil.which("Rscript"):
        pytest.skip("needs R, with jsonlite")
    run(sys.executable, RUN_PAGE, page, cwd=tmp_path, env=variables(cache))
