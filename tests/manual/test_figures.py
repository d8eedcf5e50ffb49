"""The results that the manual prints are what gwjax gives, to within Monte Carlo error."""

import re

import pytest
from environments import ROOT

import gwjax

pytestmark = [pytest.mark.manual, pytest.mark.filterwarnings("ignore::gwjax.GwjaxWarning")]


def figures(page, line):
    """The numbers on the line of a page that starts so."""
    (found,) = re.findall(f"^{re.escape(line)}(.*)", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE)
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", found)]


def test_the_readme_on_mers(mers_fit):
    estimate, _, lower, upper, _ = figures("README.md", "For the 42 MERS clusters of 2012-13, gwjax finds")
    assert mers_fit.parameters["R"] == pytest.approx((estimate, lower, upper), rel=0.04)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("mers", {}), ("mers_transposed", {}), ("mers_published", {"chains": 2, "draws": 1200})],
)
def test_the_mers_table(name, settings):
    fit, row = gwjax.fit(ROOT / f"models/{name}.toml", **settings), figures("docs/mers.md", f"| `{name}` |")
    assert fit.parameters["R"] == pytest.approx(row[:3], rel=0.05)
    assert fit.parameters["k"][:2] == pytest.approx(row[3:5], rel=0.15)
    assert fit.parameters["susceptibility[adult]"] == pytest.approx(row[6:9], abs=0.03)
    assert fit.prob_supercritical == pytest.approx(row[9], abs=0.01, rel=0.3)


def test_the_comparison_of_periods(grouped_fit):
    for label, interval in grouped_fit.parameters.items():
        assert interval == pytest.approx(figures("docs/groups.md", f"{label}   "), rel=0.08)


def test_the_coverage_of_live_fits(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.live import Scenario, coverage_row

    assert " | ".join(coverage_row(Scenario(0.5, 60))) in (ROOT / "docs/live.md").read_text(encoding="utf-8")
