"""The public names load lazily, and yet are all there for a user, an editor and a type checker."""

import inspect
import pkgutil
import re
import sys

from environments import ROOT, run

import gwjax

SUBMODULES = {module.name for module in pkgutil.iter_modules(gwjax.__path__)}


def test_no_submodule_shadows_a_public_name():
    """Importing a submodule sets an attribute of that name, which would replace a function such as `fit`."""
    assert SUBMODULES & set(gwjax.__all__) == {"datasets", "plots"}


def test_every_public_name_loads_and_is_documented():
    assert [name for name in gwjax.__all__ if not inspect.getdoc(getattr(gwjax, name))] == []


def test_importing_gwjax_loads_no_numerical_library():
    loaded = run(sys.executable, "-c", "import sys, gwjax.study; print(*sys.modules)", cwd=ROOT).split()
    assert "gwjax.study" in loaded
    assert {"jax", "numpy"}.isdisjoint(loaded)


def test_the_manual_lists_every_public_name():
    listed = re.findall(r"^::: gwjax\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(set(gwjax.__all__) - {"__version__"})
