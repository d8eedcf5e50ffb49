import base64
import csv
import html
import os
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from analysis.fits import make_fit, spread_around, typed
from report.browser import CHROMIUM, new_tab

import gwjax
from gwjax.report import page, wording
from gwjax.report.files import write_summary

NAMES = ("<b>x</b>", "$5", "=1+1")


def embedded(text, kind):
    return [
        base64.b64decode(each).decode()
        for each in re.findall(f'"data:{re.escape(kind)};base64,([^"]*)"', text)
    ]


@pytest.fixture(scope="module")
def hostile():
    values = spread_around(50, R=0.6, k=0.5, susceptibility=np.ones(3)) | {
        "index_probs": np.full((50, 3), 1 / 3)
    }
    settings = {"contacts": np.eye(3) + 1, "contactor": "rows", "name": "<script>alert(1)</script>"}
    return make_fit(typed(*NAMES), values, **settings)


@pytest.fixture(scope="module")
def file(hostile, tmp_path_factory):
    return gwjax.write_report(hostile, tmp_path_factory.mktemp("report"))


@pytest.fixture
def plain(monkeypatch):
    """A fit whose report needs nothing compiled, since its risk and check fail."""

    def broken(*args, **kwargs):
        raise RuntimeError("out of ink")

    monkeypatch.setattr(page, "assess_risk", broken)
    monkeypatch.setattr(page.predictive, "predictive_check", broken)
    return make_fit([1, 2], spread_around(20, R=0.5), family="poisson")


@pytest.mark.slow
def test_names_stay_text_in_the_page_and_its_plots(file):
    text = file.read_text(encoding="utf-8")
    assert "<b>" not in text
    assert "<script" not in text
    labels = {
        label for svg in embedded(text, "image/svg+xml") for label in ElementTree.fromstring(svg).itertext()
    }
    for name in NAMES:
        assert f"index_probs[{name}]" in html.unescape(text)
        assert {f"index case: {name}", f"index_probs[{name}]"} <= labels


@pytest.mark.slow
def test_no_cell_of_a_csv_is_a_formula(hostile, file, tmp_path):
    summary = list(csv.reader(write_summary(hostile, tmp_path).read_text().splitlines()))
    assert {row[0]: tuple(map(float, row[1:])) for row in summary[1:]} == hostile.parameters
    clusters = list(csv.reader(embedded(file.read_text(encoding="utf-8"), "text/csv")[0].splitlines()))
    assert not [cell for row in summary + clusters for cell in row if cell.startswith(("=", "+", "-", "@"))]


@pytest.mark.slow
def test_the_page_holds_what_is_needed_to_run_it_again(hostile, file):
    study = gwjax.Study.from_json(embedded(file.read_text(encoding="utf-8"), "application/json")[0])
    assert study.describe() == hostile.study.describe()
    np.testing.assert_equal(study.clusters.columns(), hostile.study.clusters.distinct()[0].columns())


@pytest.mark.skipif(
    CHROMIUM is None or os.name != "posix", reason="needs chromium on PATH, and a POSIX shell"
)
@pytest.mark.slow
def test_a_browser_loads_it_with_no_error_and_no_request(file, tmp_path):
    with new_tab(tmp_path) as tab:
        for width in (1200, 360):
            tab.open(file, width)
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            drawn = tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
            assert drawn == [True] * 10
            assert tab.evaluate("document.querySelectorAll('b, script').length") == 0
            assert tab.evaluate("document.querySelector('h1').innerText") == "<script>alert(1)</script>"
            heads = tab.evaluate("[...document.querySelectorAll('#risk thead th')].map(th => th.innerText)")
            assert tuple(heads[2:5]) == NAMES
            addresses = {each["request"]["url"] for each in tab.seen("Network.requestWillBeSent")}
            assert {each for each in addresses if not each.startswith("data:")} == {file.as_uri()}
            assert not tab.seen("Log.entryAdded") + tab.seen("Runtime.exceptionThrown")


def test_a_part_that_fails_costs_only_that_part(plain, tmp_path):
    with pytest.warns(gwjax.FitWarning, match="leaves out the risk, the model check: .*out of ink"):
        text = gwjax.write_report(plain, tmp_path / "new" / "mine.html").read_text(encoding="utf-8")
    assert "out of ink" in text
    assert "very likely not self-sustaining" in text
    assert len(embedded(text, "image/svg+xml")) == 1


def test_an_interruption_leaves_the_earlier_report_whole(plain, tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("earlier")

    def half_written(path, text, **options):
        path.write_bytes(text[:100].encode())
        raise KeyboardInterrupt

    monkeypatch.setattr("pathlib.Path.write_text", half_written)
    with pytest.raises(KeyboardInterrupt):
        gwjax.write_report(plain, tmp_path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_a_file_that_is_not_a_page_is_never_replaced(plain, tmp_path):
    with pytest.raises(gwjax.InputError, match="not a web page"):
        gwjax.write_report(plain, plain.save(tmp_path))


def test_a_saved_fit_of_a_custom_law_says_what_it_lacks(tmp_path):
    settings = {"offspring": lambda R: gwjax.Poisson(R), "priors": {"R": "lognormal(0, 1)"}}
    make_fit([1, 2], spread_around(20, R=0.5), **settings).save(tmp_path)
    with pytest.warns(gwjax.FitWarning, match="leaves out the risk, the model check: .*Python object"):
        assert "offspring=..." in gwjax.write_report(gwjax.load_fit(tmp_path), tmp_path).read_text(
            encoding="utf-8"
        )


@pytest.mark.parametrize(
    ("low", "high", "settings", "said"),
    [
        (0.4, 0.9, {}, "very likely not self"),
        (0.1, 1.05, {}, "probably not self"),
        (0.5, 1.5, {}, "leave open"),
        (0.95, 2, {}, "probably self"),
        (1.1, 2, {}, "very likely self"),
        (0.4, 0.9, {"condition_on_extinction": True}, "cannot show"),
        (0.4, 0.9, {"fixed": {"R": 0.5}}, "not estimated"),
    ],
)
def test_the_headline_is_as_firm_as_the_fit(low, high, settings, said):
    assert said in wording.headline(
        make_fit([1, 2], {"R": np.linspace(low, high, 200), "k": np.ones(200)}, **settings)
    )


def test_the_best_measure_is_not_oversold():
    names = ["as fitted", "first", "second"]
    large = pd.DataFrame({"scenario": names, "at_least": 10, "estimate": [0.05, 0.02, 0.01]})
    said = wording.best_measure(large, pd.DataFrame({"scenario": names, "estimate": [0.6, 0.4, 0.5]}))
    assert "falls most with “second”, from 5.0% to 1.0%. R falls most with “first”." in said
    assert "R falls" not in wording.best_measure(
        large, pd.DataFrame({"scenario": names, "estimate": [0.6, 0.4, 0.4]})
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"mixing": "free", "dispersion": "per_type"},
        {"mixing": "free", "detection": 0.7, "min_size": 2},
        {"mixing": "free", "condition_on_extinction": True},
    ],
    ids=str,
)
def test_every_part_is_drawn_for_other_models(settings, tmp_path):
    clusters = gwjax.Clusters([[0, 2], [2, 1], [1, 1]], ["a", "b"], index=["b", "a", None], untyped=[0, 2, 0])
    values = spread_around(30, mean=[[0.6, 0.4], [0.3, 0.7]], k=[1, 2] if "dispersion" in settings else 1)
    values |= {"index_probs": np.full((30, 2), 0.5)} | (
        {"detection": np.full(30, 0.7)} if "detection" in settings else {}
    )
    text = gwjax.write_report(make_fit(clusters, values, **settings), tmp_path).read_text(encoding="utf-8")
    assert 'id="warnings"' not in text
    assert "the counts by type" in text
