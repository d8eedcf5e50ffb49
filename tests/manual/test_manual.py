"""The README, the docs, the docstrings and the notebooks work as they are written."""

import doctest
import importlib
import shutil
import sys
from pathlib import Path

import pytest
from environments import ROOT, borrowing_venv, copy_checkout, run, variables

pytestmark = pytest.mark.manual

RUN_PAGE = Path(__file__).with_name("run_page.py")
MODULES_WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "gwjax").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def test_readme(tmp_path, cache):
    """It starts in a checkout and installs gwjax, so it gets its own copy and environment."""
    checkout, python = copy_checkout(tmp_path / "gwjax"), borrowing_venv(tmp_path / "venv")
    run(python, "-m", "pip", "install", "--no-deps", checkout)
    run(python, RUN_PAGE, ROOT / "README.md", cwd=checkout, env=variables(cache, python))


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda path: path.name)
def test_docs(page, tmp_path, cache):
    if "```r\n" in page.read_text(encoding="utf-8") and not shutil.which("Rscript"):
        pytest.skip("needs R, with jsonlite")
    run(sys.executable, RUN_PAGE, page, cwd=tmp_path, env=variables(cache))


@pytest.mark.parametrize(
    "block", ["python\nassert False", "bash\nfalse\ntrue", "bash\nmake no-such-target", "r\nstop()\n1"]
)
def test_a_failing_block_fails_its_page(block, tmp_path):
    (tmp_path / "page.md").write_text(f"Text.\n\n```{block}\n```\n")
    with pytest.raises(AssertionError):
        run(sys.executable, RUN_PAGE, "page.md", cwd=tmp_path)


@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks(notebook, tmp_path, cache):
    checkout = copy_checkout(tmp_path / "gwjax")
    run("jupyter-execute", notebook.name, cwd=checkout / "notebooks", env=variables(cache))


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_docstrings(module):
    assert doctest.testmod(importlib.import_module(module), verbose=False).failed == 0
