"""Fits that version 0.2.0 saved, in format 2, open whole. Beside each is the JSON that it printed."""

import json
from pathlib import Path

import numpy as np
import pytest

import gwjax

FITS = sorted(Path(__file__).parent.glob("*/fits/*.nc"))

pytestmark = [
    pytest.mark.parametrize("file", FITS, ids=lambda path: path.stem),
    pytest.mark.filterwarnings("ignore::gwjax.GwjaxWarning"),
]


def holds(today, released):
    """Whether today's JSON has all that the release's had. It may have more keys."""
    if isinstance(released, dict):
        return all(key in today and holds(today[key], value) for key, value in released.items())
    if isinstance(released, list):
        return len(today) == len(released) and all(map(holds, today, released))
    return today == released


def test_it_gives_the_results_that_were_saved(file):
    released = json.loads(file.with_suffix(".json").read_text(encoding="utf-8"))
    fit = gwjax.load_fit(file)
    today = json.loads(json.dumps(fit.to_dict()))
    messages = ("notes", "warnings")  # a study's are worded afresh
    assert [key for key in released if key not in messages and not holds(today[key], released[key])] == []
    assert len(today["warnings"]) >= len(released["warnings"])
    assert set(fit.fit_warnings) <= set(today["warnings"])
    assert "R" in str(fit)


def test_it_can_be_saved_again(file, tmp_path):
    fit = gwjax.load_fit(file)
    again = gwjax.load_fit(fit.save(tmp_path))
    assert again.parameters == fit.parameters
    assert again.warnings == fit.warnings
    np.testing.assert_equal(dict(again.values), dict(fit.values))
    np.testing.assert_array_equal(again.idata.posterior["R"], fit.values["R"])


@pytest.mark.slow
def test_its_report_can_be_drawn(file, tmp_path):
    gwjax.write_report(gwjax.load_fit(file), tmp_path / "report.html")
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")
