"""gwjax works once installed, away from its checkout."""

import json
import re
import sys
import zipfile

import pytest
from environments import borrowing_venv, copy_checkout, run, variables

pytestmark = pytest.mark.slow


def wheel(checkout, python):
    run(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", checkout.parent, checkout)
    return next(checkout.parent.glob("gwjax-*.whl"))


@pytest.mark.parametrize("source", [None, "https://example.org/gwjax"])
def test_no_link_of_the_readme_is_broken_on_pypi(source, tmp_path):
    checkout = copy_checkout(tmp_path / "checkout")
    with (checkout / "pyproject.toml").open("a") as project:
        project.write(f'[project.urls]\nSource = "{source}"\n' if source else "")
    with zipfile.ZipFile(wheel(checkout, sys.executable)) as built:
        description = built.read(
            next(name for name in built.namelist() if name.endswith("METADATA"))
        ).decode()
    links = re.findall(r"\]\((.*?)\)", description)
    assert "Reading the report" in description
    assert all(link.startswith(str(source)) for link in links)
    assert (f"{source}/raw/main/docs/figures/report.png" in links) == bool(source)


def git_url(checkout, python):
    run("git", "init", cwd=checkout)
    run("git", "add", ".", cwd=checkout)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "All", cwd=checkout)
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize(
    ("source", "flags"), [(wheel, ["--draws", 300]), (git_url, ["--mle", "--no-report"])]
)
def test_an_example_can_be_copied_and_fitted(source, flags, tmp_path, cache):
    checkout, python = copy_checkout(tmp_path / "checkout"), borrowing_venv(tmp_path / "venv")
    run(python, "-m", "pip", "install", "--no-deps", source(checkout, python))
    checkout.rename(tmp_path / "gone")

    outside = {"cwd": tmp_path, "env": variables(cache, python)}
    assert run(python, "-c", "import gwjax; print(gwjax.__file__)", **outside).startswith(
        str(tmp_path / "venv")
    )
    gwjax = python.with_name("gwjax")
    run(gwjax, "example", "mers", "study", **outside)
    result = json.loads(run(gwjax, "fit", "study/mers.toml", "--json", "--out", "fit", *flags, **outside))
    assert result["parameters"]["R"]["estimate"] == pytest.approx(0.62, abs=0.04)
    assert (tmp_path / "fit" / "fit.nc").is_file()
