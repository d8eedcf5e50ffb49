"""How figures, results and messages are shown and saved."""

import csv
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from analysis.fits import make_fit, spread_around, typed

import gwjax
from gwjax import formatting, messages

DOUBT = messages.warning("odd_rows", "3 rows are <i>odd</i>.", "Mend them.", rows=np.array([1, 2, 5]))


@pytest.fixture(scope="module")
def fit():
    values = spread_around(40, R=0.5, infectiousness=[1, 1], share=[0.5, 0.5], index_probs=[0.5, 0.5])
    table = typed("<b>x</b>", "$5").replace(notes=[messages.note("header_read", "A header was read.", row=1)])
    return replace(make_fit(table, values, family="poisson"), fit_warnings=(DOUBT, DOUBT))


def test_probabilities_never_round_a_doubt_away():
    values = (0, 1e-9, 0.000123, 0.0996, 0.5, 0.9951, 0.99999, 1)
    shown = [formatting.probability(value, least=1e-5) for value in values]
    assert shown == ["0%", "under 0.001%", "0.012%", "10%", "50%", "99.5%", "over 99.9%", "100%"]
    counted = [formatting.probability(0, draws=draws) for draws in (4000, 499, 99)]
    assert counted == ["under 1%", "under 5%", "under 10%"]


@pytest.mark.parametrize(
    ("figures", "written"),
    [
        ((0.00043, 0, 0), ("under 0.1%", "")),
        ((0.004, 0, 0), ("under 1%", "")),
        ((0.004, 0, 0.03), ("0.4%", "0% to 3.0%")),
        ((0.5, 0.041, 0.9999), ("50%", "4.1% to 100%")),
        ((0.9999, 0.9998, 1), ("over 99.9%", "")),
    ],
)
def test_no_chance_looks_like_an_error(figures, written):
    assert formatting.chance(*figures) == written


def test_rounding_moves_no_figure_much_and_none_across_one():
    rng = np.random.default_rng(0)
    for centre, factor in zip(rng.lognormal(0, 0.5, 2000), 1 + rng.lognormal(-2, 1.5, 2000), strict=True):
        exact = np.array([centre, centre / factor, centre * factor])
        shown = np.array([float(text.replace(",", "")) for text in formatting.rounded(*exact)])
        assert (np.sign(shown - 1) == np.sign(exact - 1)).all()
        assert (np.abs(shown - exact) <= np.ptp(exact) / 20).all()
    assert formatting.with_interval(0.62714, 0.4312, 0.9348) == "0.63 (0.43 to 0.93)"
    assert formatting.with_interval(0.80512, 0.7851, 0.8252) == "0.805 (0.785 to 0.825)"


def test_a_fit_leads_with_its_finding_and_keeps_its_methods_for_verbose(fit):
    text, verbose = str(fit), fit.to_text(verbose=True)
    assert text.startswith("Transmission is very likely not")
    assert text.index("median") < text.index(DOUBT)
    assert text.count(DOUBT) == verbose.count(DOUBT) == 1
    for routine in ("A header was read.", "Priors:", "R-hat", "log-likelihood at most"):
        assert (routine in text, routine in verbose) == (False, True)


def test_a_maximum_prints_no_priors():
    assert "Priors" not in make_fit([1, 2], {"R": [0.5]}, family="poisson").to_text(verbose=True)


def test_results_show_in_a_notebook_as_tables_with_names_as_text(fit):
    class Page(HTMLParser):
        def __init__(self, html):
            super().__init__()
            self.tags, self.text = set(), ""
            self.feed(html)

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)

        def handle_data(self, data):
            self.text += data

    page = Page(fit._repr_html_())
    assert "table" in page.tags
    assert "share[<b>x</b>]" in page.text
    assert DOUBT.finding in page.text
    assert not page.tags & {"b", "i"}
    assert "b" not in Page(fit.study._repr_html_()).tags


def test_messages_reach_the_json_and_survive_saving(fit, tmp_path):
    restored = gwjax.load_fit(fit.save(tmp_path))
    written = json.loads(json.dumps(restored.to_dict()))["messages"]
    assert written == fit.to_dict()["messages"]
    by_code = {message["code"]: message for message in written}
    assert by_code["header_read"]["fields"] == {"row": 1}
    assert by_code["odd_rows"] == {
        "code": "odd_rows",
        "severity": "warning",
        "text": "3 rows are <i>odd</i>. Mend them.",
        "finding": "3 rows are <i>odd</i>.",
        "remedy": "Mend them.",
        "fields": {"rows": [1, 2, 5]},
    }


def test_draws_are_saved_as_csv(fit, tmp_path):
    head, *rows = csv.reader(fit.save_draws(tmp_path / "draws.csv").read_text().splitlines())
    assert head == [".chain", ".iteration", ".draw", *fit.parameters]
    assert rows[-1][:3] == ["1", "40", "40"]
    assert [float(row[3]) for row in rows] == fit.values["R"].ravel().tolist()
    with pytest.raises(gwjax.InputError, match="exists"):
        fit.save_draws(tmp_path / "draws.csv")
