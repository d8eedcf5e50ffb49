"""Every conclusion that a fit or its report can state, against made-up fits on both sides of its threshold."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysis.fits import make_fit, spread_around, typed
from scipy import stats

import gwjax
from gwjax.analysis.sensitivity import in_words
from gwjax.display import as_text
from gwjax.evidence.records import Account, Records
from gwjax.messages import warning
from gwjax.report import checks, estimates, overview, risk
from gwjax.report.draft import Draft
from gwjax.results import findings
from gwjax.results.fit import Interval

Z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


def between(lower, upper, order=0):
    """Lognormal draws with this 95% interval."""
    draws = np.sqrt(lower * upper) * (upper / lower) ** (Z / 2 / 1.96)
    return np.random.default_rng(order).permutation(draws)


def one_R(R=(0.4, 0.9), k=(0.2, 5), **settings):
    return make_fit([1, 2], {"R": between(*R), "k": between(*k, order=1)}, **settings)


def maximum(lower, upper, **changes):
    fit = make_fit([1, 2], {"R": [np.sqrt(lower * upper)]}, family="poisson")
    return replace(fit, parameters={"R": Interval(np.sqrt(lower * upper), lower, upper)}, **changes)


def diagnosed(fit, **diagnostics):
    return replace(fit, diagnostics=fit.diagnostics | diagnostics)


def said(fit):
    return as_text(findings.blocks(fit))


@pytest.mark.parametrize(
    ("R", "expected"),
    [
        ((0.4, 0.99), "is very likely not self-sustaining."),
        ((0.4, 1.01), "is probably not self-sustaining, but the data do not rule it out."),
        ((0.64, 1.08), "is probably not self-sustaining, but the data do not rule it out."),
        ((0.64, 1.11), "do not show whether"),
        ((0.90, 1.56), "do not show whether"),
        ((0.93, 1.56), "is probably self-sustaining, but the data do not rule out an R below 1."),
        ((0.99, 2), "is probably self-sustaining, but"),
        ((1.01, 2), "is very likely self-sustaining."),
    ],
)
def test_the_headline_is_as_firm_as_the_posterior(R, expected):
    assert expected in findings.headline(one_R(R))


@pytest.mark.parametrize(
    ("R", "expected"),
    [((0.4, 0.99), "very likely not"), ((0.4, 1.01), "do not show"), ((1.01, 2), "very likely self")],
)
def test_a_maximum_goes_by_its_interval_alone(R, expected):
    text = said(maximum(*R))
    assert expected in text
    assert "confidence interval" in text
    assert "robab" not in text


def test_an_interval_that_ends_near_one_does_not_look_as_if_it_reached_it():
    assert "(95% confidence interval: 0.40 to 0.998)" in said(maximum(0.4, 0.998))


@pytest.mark.parametrize(
    ("theirs", "expected"),
    [
        (0.001, "very likely not"),
        (0.08, "probably not"),
        (0.12, "depends on the prior"),
        (0.95, "on the prior"),
    ],
)
def test_the_headline_is_no_firmer_than_under_other_priors(theirs, expected):
    assert expected in findings.headline(diagnosed(one_R(), under_nbbp_priors={"R": theirs}))


def test_a_conclusion_that_the_prior_held_already_says_so():
    fit = one_R(k=(0.1, 0.5))
    assert "already assumed" not in said(fit)
    text = said(replace(fit, prior=fit.values))
    assert "The prior already assumed that R is below 1." in text
    assert "The prior already assumed that k is below 1." in text


@pytest.mark.parametrize(("r_hat", "is_trusted"), [(1.04, True), (1.06, False)])
def test_chains_that_disagree_support_no_conclusion(r_hat, is_trusted):
    text = said(diagnosed(one_R(k=(0.1, 0.5)), max_r_hat=r_hat))
    assert ("did not converge" in text) != is_trusted
    assert [claim in text for claim in ("very likely", "probability", "strong over")] == [is_trusted] * 3


def test_clusters_that_may_be_growing_support_no_conclusion():
    doubt = warning("clusters_still_growing", "Most cases are in active clusters.")
    text = said(replace(one_R(), fit_warnings=(doubt,)))
    assert "may still be growing" in text
    assert "very likely" not in text
    assert "very likely" in said(replace(one_R(), fit_warnings=(warning("another", doubt),)))


def test_clusters_that_died_out_cannot_show_the_side():
    text = said(one_R(condition_on_extinction=True))
    assert "cannot show" in text
    assert "The probability" not in text


def test_one_conditioned_source_beside_another_does_not_hide_the_side():
    tables = gwjax.Clusters([1, 2]), gwjax.Clusters([1, 1, 3])
    sources = [gwjax.Source("a", tables[0], {"condition_on_extinction": True}), gwjax.Source("b", tables[1])]
    fit = make_fit(gwjax.Study(sources), {"R": between(0.4, 0.9), "k": between(0.2, 5)})
    assert "very likely not" in findings.headline(fit)


def test_two_maxima_are_both_given_and_neither_decides():
    peaks = ({"R": 0.5, "log_likelihood": -10.0}, {"R": 2.2, "log_likelihood": -10.0})
    text = said(maximum(0.4, 0.7, maxima=peaks))
    assert "do not show whether" in text
    assert "either about 0.50 or about 2.2" in text


def test_a_fixed_R_is_no_finding():
    fit = make_fit([1, 2], {"R": np.full(2000, 0.5), "k": between(0.2, 5)}, fixed={"R": 0.5})
    assert "was not estimated" in said(fit)
    assert "assumes that it is 0.500" in said(fit)


@pytest.mark.parametrize(
    ("k", "expected"),
    [
        ((0.14, 0.98), "There is strong overdispersion"),
        ((0.14, 1.02), "do not show how much"),
        ((0.14, 2.57), "do not show how much"),
        ((0.98, 30), "do not show how much"),
        ((1.02, 30), "is mild"),
    ],
)
def test_superspreading_is_claimed_or_denied_only_by_the_whole_interval(k, expected):
    assert expected in findings.superspreading(one_R(k=k))


def test_assumed_superspreading_is_no_finding():
    assert findings.superspreading(one_R(fixed={"k": 0.1})) == ""


# Groups and curves


def with_formula(formula, covariates, centre, log_ratios, **more):
    """A posterior with these draws of R's centre and of each coefficient."""
    rows = len(next(iter(covariates.values())))
    study = gwjax.load_study(
        gwjax.Clusters(np.ones(rows), covariates=covariates, frequency=10), formula=formula, family="poisson"
    )
    values = {"R_centre": centre, **more}
    if log_ratios:
        values["R_log_ratio"] = np.column_stack(log_ratios)
    return make_fit(study, values)


def by_period(ratio, centre=(0.5, 0.6)):
    return with_formula(
        "R ~ period", {"period": ["a", "b"]}, between(*centre), [np.log(between(*ratio, order=2))]
    )


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        ((0.3, 0.98), "is very likely lower for “b” than for “a”."),
        ((0.3, 1.02), "is probably lower for “b” than for “a”, but the data do not rule out the opposite."),
        ((0.3, 1.4), "do not show whether transmission differs by period."),
        ((1.02, 3), "is very likely lower for “a” than for “b”."),
    ],
)
def test_a_difference_is_as_firm_as_its_ratio(ratio, expected):
    assert expected in findings.headline(by_period(ratio))


def test_a_comparisons_headline_gives_each_R():
    fit = by_period((0.3, 0.6))
    for name in "ab":
        estimate, lower, upper = fit.parameters[f"R[period={name}]"]
        assert f"{estimate:.2f} ({lower:.2f} to {upper:.2f}) for period “{name}”" in findings.headline(fit)


def test_a_groups_probably_keeps_its_doubt():
    text = said(by_period((0.999, 1.001), centre=(0.64, 1.08)))
    assert "For each group, R is probably below 1, but a value above 1 is not ruled out." in text
    text = said(by_period((0.24, 0.26), centre=(0.7, 0.9)))
    assert "For period “b”, R is very likely below 1. For period “a”, R is very likely above 1." in text


@pytest.mark.parametrize(("upper", "differs"), [(0.8, True), (0.98, False)])
def test_one_level_of_many_does_not_stand_out_by_luck(upper, differs):
    ratios = [np.log(between(0.3, upper)), *(np.log(between(0.5, 2, order)) for order in range(1, 5))]
    fit = with_formula("R ~ region", {"region": list("abcdef")}, between(0.5, 0.6), ratios)
    assert ("very likely differs by region" in findings.headline(fit)) == differs
    assert "probably differs" not in findings.headline(fit)
    assert "R ranges from" in findings.headline(fit)


def test_with_an_interaction_no_direction_is_claimed_for_all():
    covariates = {"period": list("abab"), "place": list("xxyy")}
    ratios = [np.log(between(*ends)) for ends in ((0.3, 0.5), (0.5, 2), (5, 9))]
    headline = findings.headline(with_formula("R ~ period * place", covariates, between(0.5, 0.6), ratios))
    assert "very likely differs by period" in headline
    assert "lower" not in headline


@pytest.mark.parametrize(("gap", "differs"), [(1.0, True), (0.4, False)])
def test_random_effects_differ_only_if_one_stands_clear(gap, differs):
    effects = 0.25 * np.random.default_rng(0).normal(size=(2000, 3)) + [gap, 0, 0]
    more = {"R_effect": effects, "R_sd": between(0.1, 1)[:, None]}
    fit = with_formula("R ~ (1|region)", {"region": list("abc")}, between(0.5, 0.6), [], **more)
    assert ("very likely differs by region" in findings.headline(fit)) == differs


def by_coverage(centre, slope):
    """log R = log(centre) + slope * (coverage - 0.9)."""
    return with_formula("R ~ coverage", {"coverage": [0.85, 0.9, 0.95]}, centre, [slope])


@pytest.mark.parametrize(("centre", "is_extrapolated"), [((0.8, 1.1), False), ((0.3, 0.4), True)])
def test_the_threshold_has_the_quantiles_of_each_draws_crossing(centre, is_extrapolated):
    centre, slope = between(*centre), -between(8, 14, order=1)
    fit = by_coverage(centre, slope)
    (threshold,) = fit.thresholds
    exact = np.quantile(0.9 - np.log(centre) / slope, [0.5, 0.025, 0.975])
    assert [threshold.estimate, threshold.lower, threshold.upper] == pytest.approx(exact, abs=1e-4)
    assert (threshold.direction, threshold.is_extrapolated) == ("falls", is_extrapolated)
    assert fit.to_dict()["thresholds"] == [threshold._asdict()]
    assert f"falls below 1 at coverage {exact[0]:.3f} (95% credible interval: {exact[1]:.3f} to" in str(fit)
    assert ("extrapolation" in str(fit)) == is_extrapolated


def test_a_slope_in_doubt_leaves_the_threshold_unbounded_or_unstated():
    slope = np.random.default_rng(1).normal(-4, 4, 2000)
    (threshold,) = by_coverage(between(0.8, 0.9), slope).thresholds
    assert threshold.lower is None
    assert "do not locate" in said(by_coverage(between(0.7, 1.3), slope))
    assert by_coverage(between(0.2, 0.3), slope).thresholds == ()


def test_a_threshold_in_time_is_a_date():
    days = np.datetime64("2024-03-01") + np.array([-60, 0, 60])
    fit = with_formula("R ~ onset", {"onset": days}, between(0.9, 1 / 0.9), [np.full(2000, 0.3)])
    assert fit.thresholds[0][2:6] == ("rises", "2024-03-01", "2024-02-19", "2024-03-12")


# The report's other sentences


def assumptions(fit):
    return as_text(overview.assumptions(Draft(fit, 0)))


def test_missed_cases_are_said_to_cut_both_ways():
    text = assumptions(one_R())
    assert "missed at random, R is higher" in text
    assert "small clusters that were missed, R is lower" in text
    assert "Every case was found" not in assumptions(one_R(detection=0.5))


@pytest.mark.parametrize("censored", [False, True])
def test_clusters_are_said_to_have_ended_only_if_none_is_censored(censored):
    fit = make_fit(gwjax.Clusters([1, 5], censored=[False, censored]), spread_around(20, R=0.5, k=1))
    assert ("taken to have ended" in assumptions(fit)) != censored


def test_what_was_dropped_or_invented_is_among_the_assumptions():
    def read_with(**counts):
        table = gwjax.Clusters([1, 9]).with_records(Records(account=Account(12, "case", cases=10, **counts)))
        return assumptions(make_fit(table, spread_around(20, R=0.5, k=1)))

    assert "Not used" not in read_with(links_kept=8)
    text = read_with(
        rows_left_out={"no ID": 3}, links_kept=6, links_dropped={"in doubt": 2}, cases_without_a_row=1
    )
    assert all(
        part in text for part in ("3 of the 12 rows", "2 of the 8 links", "2 (in doubt)", "counts 1 case ")
    )


def test_a_warning_of_invented_data_is_an_assumption_too():
    doubts = (warning("made_up", "5 cases became introductions.", assumed=True), warning("other", "Odd."))
    text = assumptions(replace(one_R(), fit_warnings=doubts))
    assert [doubt in text for doubt in doubts] == [True, False]


@pytest.mark.parametrize(
    ("fit", "estimate", "expected"),
    [
        (lambda: maximum(0.4, 0.9), 0, "none"),
        (lambda: maximum(0.4, 1.1), 0, "not known"),
        (lambda: maximum(0.9, 2), 0.3, "not known"),
        (lambda: maximum(1.1, 2), 0.3, "30%"),
        (lambda: one_R(condition_on_extinction=True), 0.3, "not known"),
        (lambda: one_R((0.4, 0.98)), 0.0004, "under 1%"),
    ],
)
def test_a_major_outbreak_is_ruled_out_only_with_R(fit, estimate, expected):
    row = pd.Series({"estimate": estimate, "lower": np.nan, "upper": np.nan, "of_largest_size": 0.01})
    assert risk.major_outbreak(row, fit()).text == expected


@pytest.mark.parametrize(
    ("chances", "best", "expected"),
    [
        (
            [0.02, 0.01],
            [0.09, 0.91],
            "“Second” would do most to lower the chance of 10 or more cases (probability 91%).",
        ),
        ([0.02, 0.01], [0.11, 0.89], "The likeliest is “second”, with probability 89%."),
        ([0.0049, 0.0046], [0, 1], "Its lead over the next best is small."),
    ],
)
def test_the_best_measure_is_not_oversold(chances, best, expected):
    large = pd.DataFrame(
        {"scenario": ["none", "first", "second"], "estimate": [0.05, *chances], "prob_best": [0, *best]}
    )
    assert risk.best_measure(large, one_R()).endswith(expected)


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        ((0.97, 1.03), "In this model, every kind"),
        ((0.7, 3), "These data do not show"),
        ((1.1, 3), "The probab"),
    ],
)
def test_the_most_infectious_type_is_named_only_if_it_is_probable(ratio, expected):
    values = spread_around(2000, R=0.5, infectiousness=[1, 1], share=[0.5, 0.5], index_probs=[0.5, 0.5])
    fit = make_fit(typed("a", "b"), values, family="poisson")
    assert estimates.most_infectious(fit, np.column_stack([np.ones(2000), between(*ratio)])).startswith(
        expected
    )


@pytest.mark.parametrize(
    ("outside", "expected"),
    [(0, "every count is within"), (1, "can happen by chance"), (2, "more than chance")],
)
def test_a_misfit_is_not_excused_as_chance(outside, expected):
    bands = pd.DataFrame(
        {"outcome": "cluster size", "band": list("123456"), "outside": np.arange(6) < outside}
    )
    assert expected in checks.adequacy(bands)


def test_sources_that_differ_only_in_their_mix_are_not_said_to_agree():
    within, outside = (pd.DataFrame({"source": ["a", "b"], "outside": [False, b]}) for b in (False, True))
    assert "no disagreement" in checks.agreement(within, pd.DataFrame())
    assert checks.agreement(within, outside) == "The joint fit misses the mix of cases in b."
    assert "the amount of spread in b, and the mix of cases in b" in checks.agreement(outside, outside)


@pytest.mark.parametrize(
    ("fitted", "other", "expected"),
    [
        ((0.4, 0.9), (0.5, 0.99), "stays below 1"),
        ((0.4, 0.9), (0.5, 1.01), "depends on the choice"),
        ((0.4, 0.9), (1.1, 2), "depends on the choice"),
        ((0.9, 2), (0.5, 1.01), "always includes 1"),
        ((1.1, 2), (1.01, 2), "stays above 1"),
    ],
)
def test_a_conclusion_is_robust_only_if_every_row_keeps_it(fitted, other, expected):
    rows = [("as fitted", None, "R", 0.7, *fitted), ("wider priors", "priors", "R", 0.8, *other)]
    table = pd.DataFrame(rows, columns=["assumption", "varied", "parameter", "estimate", "lower", "upper"])
    (sentence,) = in_words(table)
    assert expected in sentence


@pytest.mark.parametrize(
    ("upper", "expected"),
    [
        (0.99, ["does not change under other priors or other amounts of under-reporting."]),
        (1.01, ["does not change under other priors.", "changes for 1 of the 2 groups under other amounts"]),
    ],
)
def test_each_group_is_judged_against_its_own_conclusion(upper, expected):
    assumptions = [("as fitted", None, 0.9), ("wider priors", "priors", 0.9), ("half", "detection", upper)]
    rows = [(name, varied, "R[a]", 0.7, 0.5, limit) for name, varied, limit in assumptions]
    rows += [(name, varied, "R[b]", 1.5, 1.1, 2) for name, varied, _ in assumptions]
    table = pd.DataFrame(rows, columns=["assumption", "varied", "parameter", "estimate", "lower", "upper"])
    assert all(part in sentence for part, sentence in zip(expected, in_words(table), strict=True))
