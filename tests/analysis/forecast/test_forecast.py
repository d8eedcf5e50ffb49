"""`gwjax.forecast` and `gwjax forecast`, from files and from fits."""

import json

import numpy as np
import pandas as pd
import pytest
from analysis.fits import make_fit
from forecast_oracles import enumerated, gamma_interval

import gwjax
from gwjax.cli import main
from gwjax.datasets import models_folder

INTERVAL = [0.1, 0.3, 0.4, 0.2]
LIVE = {"serial_interval": INTERVAL, "as_of": "10"}


def line_list(**clusters):
    rows = [(name, onset) for name, onsets in clusters.items() for onset in onsets]
    return pd.DataFrame(rows, columns=["cluster", "onset"])


def exact(onsets, R, k, **more):
    unknown = [None] * len(onsets)
    return enumerated(
        [day - 10 for day in onsets], [0] * len(onsets), unknown, [[R]], [k], INTERVAL, [1], **more
    )[0]


@pytest.mark.parametrize("links", [False])
def test_one_outbreak_on_later_quiet_days(links):
    onsets, infectors = [0, 19, 25, 31, 33, 41], [None, 0, 0, 1, 1, 2]
    ids = [*"abcdef"]
    cases = pd.DataFrame({"id": ids, "onset": onsets, "infector": [None, *(ids[i] for i in infectors[1:])]})
    (found,) = gwjax.forecast(
        cases, R=0.95, k=0.18, serial_interval=(15.3, 9.3), as_of="42", links=links
    ).clusters
    known, interval = infectors if links else [None] * 6, gamma_interval(15.3, 9.3)
    for quiet in (0, 8, 30):
        over, _ = enumerated(
            [day - 42 for day in onsets], [0] * 6, known, [[0.95]], [0.18], interval, [1], quiet=quiet
        )
        assert found.prob_over_by_day[quiet] == pytest.approx(over, abs=1e-8 if links else 0.002)
    assert (found.monte_carlo_error == 0) == links
    day = int(found.over_on[0.95].removeprefix("day ")) - 42
    assert found.prob_over_by_day[day - 1] < 0.95 <= found.prob_over_by_day[day]


def test_the_posterior_is_shared_by_the_clusters_and_groups_have_their_own_R():
    cases = line_list(A=[8, 10], B=[9], C=[1, 2], D=[3])
    cases["place"] = np.where(cases.cluster.isin(["A", "D"]), "north", "south")
    centre, ratio = np.tile([0.5, 2.0], 50), np.full((100, 1), 0.25)
    values = {"R_centre": centre, "R_log_ratio": np.log(ratio), "k": np.full(100, 0.5)}
    fit = make_fit(cases, values, by="place", **LIVE)
    found = gwjax.forecast(fit)
    each = np.array(
        [[exact([8, 10], north, 0.5), exact([9], south, 0.5)] for north, south in fit.values["R"][0, :2]]
    )
    assert [one.cluster for one in found.clusters] == ["A", "B"]
    assert [one.prob_over for one in found.clusters] == pytest.approx(each.mean(axis=0))
    assert found.prob_all_over == pytest.approx(each.prod(axis=1).mean())
    assert found.clusters[0].monte_carlo_error == pytest.approx(each[:, 0].std() / 10, rel=0.01)


@pytest.mark.parametrize("ratio", [0.3, 2.0])
def test_a_change_in_transmission_holds_from_its_day_on(ratio):
    values = {"R_centre": [1.0], "R_log_ratio": [[np.log(ratio)]], "k": [0.5]}
    fit = make_fit(line_list(A=[6, 9]), values, change_on=["9"], **LIVE)
    before, after = fit.values["R"].ravel()
    found = gwjax.forecast(fit)
    assert found.prob_all_over == pytest.approx(
        exact([6, 9], 1, 0.5, kept=lambda day: after if day >= -1 else before)
    )
    assert "forecast_at_maximum" in [message.code for message in found.messages]


def test_types_divide_the_further_cases():
    cases = line_list(A=[8, 10, 10]).assign(type=["child", "adult", None])
    mean = np.array([[0.5, 0.2], [0.05, 0.3]])
    given = {
        "types": ["child", "adult"],
        "mixing": "free",
        "fixed": {"mean": mean, "index_probs": [0.5, 0.5]},
    }
    found = gwjax.forecast(cases, k=2, **given, **LIVE)
    over, pending = enumerated([-2, 0, 0], [0, 1, None], [None] * 3, mean, [2, 2], INTERVAL, [0.5, 0.5])
    assert found.prob_all_over == pytest.approx(over, abs=2e-3)
    by_type = found.to_dict()["further_cases"]["all"]["by_type"]
    expected = pending @ np.linalg.inv(np.eye(2) - mean)
    assert [by_type[name]["mean"] for name in given["types"]] == pytest.approx(expected, rel=0.12)

    alike = gwjax.forecast(cases, R=0.8, k=2, **LIVE)
    assert alike.prob_all_over == pytest.approx(exact([8, 10, 10], 0.8, 2))


@pytest.mark.slow
def test_a_custom_pgf_and_a_cluster_table_take_the_recursion():
    def custom(R, k):
        return gwjax.CustomOffspring(lambda h, p: (1 + p[0] / p[1] * (1 - h)) ** -p[1], (R, k), n_types=1)

    found = gwjax.forecast(line_list(A=[7, 9], B=[1]), R=0.8, k=0.5, offspring=custom, **LIVE)
    assert found.prob_all_over == pytest.approx(exact([7, 9], 0.8, 0.5), abs=1e-6)

    # A cluster of two that started yesterday had its second case today.
    table = pd.DataFrame({"cluster": [*"ABC"], "size": [2, 1, 3], "start_date": [9, 8, -90]})
    found = gwjax.forecast(table, R=0.8, k=0.5, **LIVE)
    expected = [exact([9, 10], 0.8, 0.5), exact([8], 0.8, 0.5)]
    assert [one.prob_over for one in found.clusters] == pytest.approx(expected, abs=1e-6)


def test_clusters_that_are_over_and_cases_with_no_date():
    found = gwjax.forecast(line_list(A=[1, 3], B=[6]), R=0.8, k=0.5, **LIVE)
    assert (found.clusters, found.prob_all_over) == ((), 1)
    assert "none of the 2 clusters is open" in str(found)
    with pytest.warns(gwjax.DataWarning):
        found = gwjax.forecast(line_list(A=[9, None]), R=0.8, k=0.5, **LIVE)
    assert found.prob_all_over == pytest.approx(exact([9], 0.8, 0.5))
    assert "forecast_without_undated_cases" in [message.code for message in found.messages]


def test_the_command_from_a_file_and_from_a_saved_fit(tmp_path, capsys):
    cases = pd.DataFrame(
        {"cluster": ["<b>", "<b>", "old"], "onset": ["2025-03-01", "2025-03-08", "2025-01-01"]}
    )
    cases.to_csv(tmp_path / "cases.csv", index=False)
    flags = "--R 0.9 --k 0.3 --serial-interval 7,3.5 --as-of 2025-03-10"
    assert main(["forecast", str(tmp_path / "cases.csv"), *flags.split(), "--days", "3,10", "--json"]) == 0
    stated = json.loads(capsys.readouterr().out)
    (cluster,) = stated["clusters"]
    assert (cluster["cluster"], cluster["last_onset"]) == ("<b>", "2025-03-08")
    assert cluster["prob_over"] == stated["prob_all_over"]
    assert list(cluster["further_cases"]) == ["3", "10", "all"]

    fit = make_fit(cases, {"R": [0.9] * 30, "k": [0.3] * 30}, serial_interval=(7, 3.5), as_of="2025-03-10")
    fit.save(tmp_path / "fit")
    assert main(["forecast", str(tmp_path / "fit")]) == 0
    assert f"all are over is {stated['prob_all_over']:.0%}" in capsys.readouterr().out
    assert "<b>" not in gwjax.forecast(fit)._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"R": 0.8, **LIVE}, "has none for k"),
        ({"R": 0.8, "k": 1}, "needs clusters with dates"),
        ({"R": 0.8, "k": 1, "days": 0, **LIVE}, "days is 0"),
    ],
)
def test_refusals(arguments, complaint):
    with pytest.raises(gwjax.InputError, match=complaint):
        gwjax.forecast(line_list(A=[9]), **arguments)


def test_a_fit_keeps_its_own_settings():
    with pytest.raises(gwjax.InputError, match="fit again with them"):
        gwjax.forecast(make_fit([1, 2], {"R": [0.5], "k": [1]}))
    with pytest.raises(gwjax.InputError, match="so remove as_of"):
        gwjax.forecast(make_fit(line_list(A=[9]), {"R": [0.5], "k": [1]}, **LIVE), as_of="12")


@pytest.mark.slow
def test_the_example_gives_a_whole_situation_report(tmp_path):
    fit = gwjax.fit(models_folder() / "live.toml", mle=True)
    page = gwjax.write_report(fit, tmp_path, refit_seconds=0).read_text(encoding="utf-8")
    for text in (
        "Situation report",
        "for onsets from 1 March 2025",
        "Open clusters",
        "C22",
        "31 Mar<",
        "study.json",
    ):
        assert text in page
    assert "leaves out" not in page
