import base64
import csv
import html
import os
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from analysis.fits import make_fit, spread_around, typed
from report.browser import CHROMIUM, new_tab

import gwjax
from gwjax.formatting import rounded
from gwjax.report import checks, risk
from gwjax.report.files import write_summary

EARLIER = '<meta name="generator" content="gwjax">'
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
    return gwjax.write_report(hostile, tmp_path_factory.mktemp("report"), refit_seconds=0)


@pytest.fixture
def plain(monkeypatch):
    """A fit whose report needs nothing compiled, since its risk and check fail."""

    def broken(*args, **kwargs):
        raise RuntimeError("out of ink")

    monkeypatch.setattr(risk, "assess_risk", broken)
    monkeypatch.setattr(checks, "predictive_check", broken)
    monkeypatch.setattr(checks, "sensitivity", broken)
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
        assert f"Share of index cases, {name}" in html.unescape(text)
        assert {f"index case: {name}", name} <= labels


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
            assert len(drawn) > 10
            assert all(drawn)
            assert tab.evaluate("document.querySelectorAll('b, script').length") == 0
            assert tab.evaluate("document.querySelector('h1').innerText") == "<script>alert(1)</script>"
            heads = tab.evaluate("[...document.querySelectorAll('#types tbody th')].map(th => th.innerText)")
            assert tuple(heads) == NAMES
            addresses = {each["request"]["url"] for each in tab.seen("Network.requestWillBeSent")}
            assert {each for each in addresses if not each.startswith("data:")} == {file.as_uri()}
            assert not tab.seen("Log.entryAdded") + tab.seen("Runtime.exceptionThrown")


def test_a_part_that_fails_costs_only_that_part(plain, tmp_path):
    with pytest.warns(gwjax.FitWarning, match="leaves out the model check, the risk and the .*out of ink"):
        text = gwjax.write_report(plain, tmp_path / "new" / "mine.html").read_text(encoding="utf-8")
    assert "out of ink" in text
    assert "very likely not self-sustaining" in text
    assert len(embedded(text, "image/svg+xml")) == 2


def test_an_interruption_leaves_the_earlier_report_whole(plain, tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text(EARLIER)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gwjax.write_report(plain, tmp_path)
    assert [each.read_text() for each in tmp_path.iterdir()] == [EARLIER]


def test_a_file_that_is_not_a_page_is_never_replaced(plain, tmp_path):
    with pytest.raises(gwjax.InputError, match="not a web page"):
        gwjax.write_report(plain, plain.save(tmp_path))


def test_a_saved_fit_of_a_custom_law_says_what_it_lacks(tmp_path):
    settings = {"offspring": lambda R: gwjax.Poisson(R), "priors": {"R": "lognormal(0, 1)"}}
    make_fit([1, 2], spread_around(20, R=0.5), **settings).save(tmp_path)
    with pytest.warns(gwjax.FitWarning, match="leaves out the model check and the risk: .*Python object"):
        assert "offspring=..." in gwjax.write_report(gwjax.load_fit(tmp_path), tmp_path).read_text(
            encoding="utf-8"
        )


def words(file):
    """What a reader sees before the appendix, and in it."""
    parts = file.read_text(encoding="utf-8").split("</style>")[1].split('<section id="appendix">')
    return [" ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split()) for part in parts]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "mers_fit",
            ["4 of 99", "Who infects whom", "Probability best", "equally infectious", "CDC's package nbbp"],
        ),
        ("maximum_fit", ["It is 0.51 (95% confidence interval: 0.40 to 0.65)", "point values"]),
        ("grouped_fit", ["is very likely lower for “after”", "2 January 2024", "Group by group"]),
        ("mixed_fit", ["no disagreement between the sources", "By secondary cases", "By generations"]),
    ],
)
def test_real_fits_get_every_part_in_plain_words(name, expected, request, tmp_path):
    fit = request.getfixturevalue(name)
    body, appendix = words(gwjax.write_report(fit, tmp_path, title="For the minister", refit_seconds=0))
    assert [text for text in ["For the minister", *expected] if text not in body] == []
    assert all(body.index(doubt) < body.index("Main assumptions") for doubt in fit.warnings)
    for message in fit.messages:  # which may say what to type
        assert (body + appendix).count(message) == 1
        body = body.replace(message, "")
    assert not re.search(r"Something is missing|--\w|\w\[|NUTS|R-hat|\bnan\b|0% to 0%", body)
    assert "Running it again" in appendix
    if "R" in fit.parameters:
        assert body.count(rounded(*fit.parameters["R"])[0]) >= 2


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
    text = gwjax.write_report(make_fit(clusters, values, **settings), tmp_path, refit_seconds=0).read_text(
        encoding="utf-8"
    )
    assert 'id="warnings"' not in text
    assert "the counts by type" in text
