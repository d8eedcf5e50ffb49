"""Throwaway copies of the checkout and of the Python environment, for tests that install gwjax."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def copy_checkout(folder):
    """What a fresh clone would hold, uncommitted changes included."""
    leftovers = shutil.ignore_patterns(".git", ".venv*", ".*_cache", "__pycache__", "build", "dist", "site")
    return shutil.copytree(ROOT, folder, ignore=leftovers)


def borrowing_venv(folder):
    """The Python of a new environment that sees this one's packages, but cannot import its editable gwjax."""
    venv.create(folder, with_pip=True, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin" / "python"


def variables(cache, python=sys.executable):
    """A user's environment variables with `python` activated, and none of the settings of an outer `make`."""
    inherited = {"MAKEFLAGS", "MAKELEVEL", "PYTHON", "VENV", "PYTHONPATH"}
    return {
        **{name: value for name, value in os.environ.items() if name not in inherited},
        "PATH": f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}",
        "GWJAX_CACHE": str(cache),
    }


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1200, **options)
    assert done.returncode == 0, f"{done.stdout[-3000:]}\n{done.stderr[-6000:]}"
    return done.stdout
