"""Early generations and sentinel detection, against reference values, power series and a case-by-case simulator."""

import itertools
import json
import random
from collections import Counter

import jax
import numpy as np
import outbreaks
import pytest
from scipy import signal, stats

import gwjax
from gwjax.cli import main
from gwjax.evidence.kinds import replicate
from gwjax.model.model import Model
from gwjax.model.processes import process

pytestmark = pytest.mark.filterwarnings("ignore::gwjax.FitWarning")

SIZES = gwjax.Clusters([1, 2, 3, 4, 5, 7, 9, 14], frequency=[40, 25, 14, 9, 5, 3, 2, 1])
MEAN = np.array([[0.20, 0.10, 0.05], [0.05, 0.25, 0.10], [0.10, 0.05, 0.15]])
INDEX_PROBS, TYPES = [0.5, 0.3, 0.2], ["a", "b", "c"]


def probabilities(*arguments, **keywords):
    log_p, error = gwjax.log_likelihood_estimate(*arguments, **keywords)
    assert error.max() < 1e-7
    return np.exp(log_p)


def size_series(generations, index_probs, degree, detection=1.0):
    """P(detected counts), to this degree in each type, by substituting power series into each generation's PGF.

    `generations` are (mean matrix, k), and the last holds for ever.
    """
    n_types = len(index_probs)
    shape, kept = (degree + 1,) * n_types, (slice(degree + 1),) * n_types
    one = np.zeros(shape)
    one[(0,) * n_types] = 1
    marks = [(1 - detection) * one + detection * np.roll(one, 1, axis) for axis in range(n_types)]

    def step(H, mean, k):
        following = []
        for mark, row in zip(marks, np.atleast_2d(mean), strict=True):
            # G = (1 + m / k - x)^-k with x = row @ H / k, as a binomial series about x(0).
            x = np.tensordot(row, H, 1) / k
            base, G, power = 1 + row.sum() / k - x.flat[0], 0, one
            for order in range(degree * n_types + 1):
                G = G + stats.nbinom.pmf(order, k, 0.5) * 2 ** (order + k) * base ** (-k - order) * power
                power = signal.convolve(power, x - x.flat[0] * one, method="direct")[kept]
            following.append(signal.convolve(mark, G, method="direct")[kept])
        return np.array(following)

    H = np.zeros((n_types, *shape))
    for _ in range(degree * n_types + 1 if detection == 1 else 45):
        H = step(H, *generations[-1])
    for mean, k in reversed(generations[:-1]):
        H = step(H, mean, k)
    return np.tensordot(index_probs, H, 1)


def test_the_reference_sizes_with_an_early_generation():
    expected = [0.25, 0.163228231, 0.117231203, 0.0880230326, 0.0679661484, 0.0535326004, 0.0428060092]
    later, early = gwjax.NegativeBinomial(0.3, 0.1), gwjax.NegativeBinomial(3, 1)
    np.testing.assert_allclose(
        probabilities(later, gwjax.Clusters(range(1, 8)), early=early), expected, rtol=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "maximum", "log_likelihood"),
    [
        ({"early_generations": 1, "fixed": {"k": 3}}, {"R_early": 1.01504743, "R": 0.316396629}, -165.665872),
        ({"sentinel": 0.1, "fixed": {"k": 0.5}}, {"R": 0.345358894}, -171.816956),
    ],
)
def test_the_reference_maxima(settings, maximum, log_likelihood, tmp_path):
    gwjax.fit_mle(SIZES, **settings).save(tmp_path / "fit")
    fit = gwjax.load_fit(tmp_path / "fit")
    assert {name: found.estimate for name, found in fit.parameters.items()} == pytest.approx(
        maximum, rel=1e-5
    )
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)


@pytest.mark.parametrize(
    ("detection", "n_early"),
    [(1.0, 0), pytest.param(0.6, 2, marks=pytest.mark.slow)],
    ids=["alone", "with the rest"],
)
def test_sentinel_detection_of_exact_censored_binned_and_truncated_sizes(detection, n_early):
    p = size_series([(1.2, 2.0)] * n_early + [(0.3, 0.7)], [1], 60, detection)
    noticed = p * (1 - 0.85 ** np.arange(61))
    table = gwjax.Clusters(
        [1, 4, 5, 2, 3, 6, 2],
        censored=[0, 0, 1, 0, 0, 1, 0],
        up_to=[0, 0, 0, 4, 0, 0, 5],
        min_size=[1, 1, 1, 1, 3, 3, 3],
    )
    events = [noticed[1], noticed[4], noticed[5:], noticed[2:5], noticed[3], noticed[6:], noticed[3:6]]
    expected = [
        np.sum(event) / noticed[least:].sum() for event, least in zip(events, table.min_size, strict=True)
    ]
    found = probabilities(
        gwjax.NegativeBinomial(0.3, 0.7),
        table,
        sentinel=0.15,
        early=[gwjax.NegativeBinomial(1.2, 2.0)] * n_early,
        detection=None if detection == 1 else detection,
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_three_types_against_their_power_series():
    p = size_series([(4 * MEAN, 2.0), (MEAN, 0.5)], INDEX_PROBS, 2)
    counts = np.array(list(itertools.product(range(3), repeat=3))[1:])
    later, early = gwjax.NegativeMultinomial(MEAN, 0.5), gwjax.NegativeMultinomial(4 * MEAN, 2.0)
    found = probabilities(later, gwjax.Clusters(counts, TYPES), INDEX_PROBS, early=early)
    np.testing.assert_allclose(found, p[tuple(counts.T)], rtol=1e-8)


def observed_clusters(count, mean, index_probs, ratio, sentinel, detection=1.0):
    """The detected cases of noticed clusters, in which two generations transmit `ratio` times as much."""
    rng, found = random.Random(1), []
    while len(found) < count:
        cases = outbreaks.cluster(
            rng, mean, 0.8, index_probs, scale=lambda case, _: ratio if case.generation <= 2 else 1
        )
        cases = [case for case in cases if rng.random() < detection]
        if any(rng.random() < sentinel for _ in cases):
            found.append(cases)
    return found


def as_table(kind, clusters, types):
    """Clusters as each kind of evidence records them. Small ones are left out, and large ones are censored."""
    if kind == "lengths":
        lengths = [(cases[-1].generation, cases[0].type) for cases in clusters if len(cases) > 1]
        lengths, index = np.transpose(lengths)
        return gwjax.ChainLengths(
            np.minimum(lengths, 5), types, index=index, censored=lengths >= 5, min_generations=2
        )
    if kind == "trees":
        kept = [cases for cases in clusters if len(cases) > 1]
        links, labels = ([[case[field] for case in cases] for cases in kept] for field in (1, 0))
        return gwjax.Trees(links, types, case_types=labels, min_size=2)
    counts = [outbreaks.counts_by_type(cases, len(types)) for cases in clusters]
    return gwjax.Clusters(counts, types).censored_at(5)


def assert_frequencies_fit(table, chances):
    """Pearson's test, with the rare outcomes and the unseen ones taken together."""
    expected = table.frequency.sum() * chances
    common = expected > 10
    observed, expected = table.frequency[common], expected[common]
    rest = table.frequency.sum() - np.array([observed.sum(), expected.sum()])
    assert rest[1] > -1e-3
    statistic = ((observed - expected) ** 2 / expected).sum() + (rest[0] - rest[1]) ** 2 / max(rest[1], 5)
    assert stats.chi2.sf(statistic, common.sum()) > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "n_types", "detection"),
    [("sizes", 1, 0.6), ("sizes", 3, 0.6), ("trees", 3, 1), ("lengths", 3, 1)],
)
def test_likelihood_and_simulator_match_a_case_by_case_simulation(kind, n_types, detection):
    mean, index_probs, types = (MEAN, INDEX_PROBS, TYPES) if n_types > 1 else ([[0.4]], [1.0], ["case"])
    table = as_table(kind, observed_clusters(8000, mean, index_probs, 2.5, 0.2, detection), types).distinct()[
        0
    ]
    later, early = (gwjax.NegativeMultinomial(ratio * np.array(mean), 0.8) for ratio in (1, 2.5))
    seen = None if detection == 1 else np.full(n_types, detection)
    assert_frequencies_fit(
        table, probabilities(later, table, index_probs, early=[early] * 2, sentinel=0.2, detection=seen)
    )

    stated = gwjax.Process(
        later, np.array(index_probs), seen, parameters={"sentinel": 0.2}, early=[early] * 2
    )
    observation = gwjax.Observation(seen is not None, sentinel=True, early_generations=2)
    ours = replicate(table, stated, observation, np.random.default_rng(0), cap=None if kind == "trees" else 5)
    assert ours.types == table.types
    theirs = np.repeat(table.outcomes().values, table.frequency)
    counts = [
        np.bincount(np.minimum(values, 5), minlength=6)[2:] for values in (ours.outcomes().values, theirs)
    ]
    assert stats.chi2_contingency(counts).pvalue > 0.001


@pytest.mark.slow
def test_secondary_cases_follow_their_infectors_generation():
    table = gwjax.SecondaryCases([0, 3, 0, 3, 2], generation=[1, 2, 3, 7, 1], censored=[0, 0, 0, 0, 1])
    early, later = stats.nbinom(1, 1 / 3), stats.nbinom(0.5, 0.5 / 0.8)
    found = probabilities(gwjax.NegativeBinomial(0.3, 0.5), table, early=[gwjax.NegativeBinomial(2, 1)] * 2)
    np.testing.assert_allclose(found, [*early.pmf([0, 3]), *later.pmf([0, 3]), early.sf(1)], rtol=1e-8)


@pytest.mark.slow
def test_typed_secondary_cases_are_those_of_each_generation_alone():
    later, early = gwjax.NegativeMultinomial(MEAN, 0.5), gwjax.NegativeMultinomial(4 * MEAN, 2.0)
    table = gwjax.simulate_secondary_cases(later, 40, INDEX_PROBS, seed=1, early=early, types=TYPES)
    table = table.replace(untyped=np.arange(40) % 2)
    assert Counter(table.generation.tolist()) == {1: 20, 2: 20}
    each = [probabilities(offspring, table) for offspring in (early, later)]
    np.testing.assert_allclose(
        probabilities(later, table, early=early), np.choose(table.generation - 1, each), rtol=1e-7
    )


@pytest.mark.slow
def test_a_custom_offspring_function_has_both():
    def geometric(R):
        return gwjax.CustomOffspring(lambda h, R: 1 / (1 + R * (1 - h)), R, n_types=1)

    settings = {"early_generations": 1, "sentinel": 0.3, "priors": {"R": "gamma(2, 2)"}}
    models = [
        Model(gwjax.load_study(SIZES, **settings, **how))
        for how in ({"offspring": geometric}, {"family": "geometric"})
    ]
    custom, built_in = (
        jax.jit(jax.value_and_grad(type(model.density).logdensity, 1))(model.density, np.log([0.4, 1.5]))
        for model in models
    )
    np.testing.assert_allclose(np.hstack(custom), np.hstack(built_in), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sizes", "trees", "lengths"])
def test_each_stratum_has_its_own_index_types(kind):
    """With sentinel detection too, for the kind in which that is quickest to compile."""
    table = as_table(kind, observed_clusters(12, MEAN, INDEX_PROBS, 2.5, 0.2), TYPES)
    if kind == "sizes":
        table = gwjax.Clusters(
            [[1, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 1]], TYPES, index=["a", "a", "b", "c"]
        )
    places = np.resize(["x", "y"], len(table))
    sentinel = (
        {"formula": "sentinel ~ place", "priors": {"sentinel": "beta(2, 5)"}} if kind == "lengths" else {}
    )
    study = gwjax.Study(
        table.replace(covariates={"place": places}), formulas={"index_probs": "place"}, **sentinel
    )
    model = Model(study)
    point, expected = np.linspace(-1, 0.5, model.size), 0
    for place in ("x", "y"):
        at = process(study, model.values_at(point), {"place": place})
        chances = probabilities(at.offspring, table, at.index_probs, sentinel=at.parameters.get("sentinel"))
        expected += np.log(chances[places == place]).sum()
    found = jax.jit(type(model.density).log_likelihood)(model.density, point)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.slow
def test_both_together_are_calibrated():
    """The truth's rank in the posterior is uniform, over 300 studies of 60 clusters, on a grid of parameters."""
    priors = {"R": "uniform(0.1, 0.7)", "R_early": "uniform(0.5, 2.5)", "sentinel": "uniform(0.1, 0.6)"}
    outcomes = gwjax.Clusters(range(1, 16), censored=np.arange(1, 16) == 15)
    model = Model(
        gwjax.Study(outcomes, early_generations=1, sentinel="estimated", priors=priors, fixed={"k": 1})
    )
    shares = np.stack(np.meshgrid(*[(np.arange(10) + 0.5) / 10] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
    evaluate = jax.jit(lambda density, points: jax.lax.map(density.evaluate, points))
    log_p = model.trim(evaluate(model.density, np.log(shares / (1 - shares)))).log_rows
    np.testing.assert_allclose(np.exp(log_p).sum(axis=1), 1, atol=1e-8)

    rng, ranks = random.Random(0), []
    for _ in range(300):
        truth = np.array([rng.random() for _ in range(3)])
        R, R_early, sentinel = [0.1, 0.5, 0.1] + truth * [0.6, 2.0, 0.5]
        sizes = []
        while len(sizes) < 60:
            cases = outbreaks.cluster(
                rng, 1.0, 1.0, scale=lambda case, _, R=(R_early, R): R[case.generation > 1]
            )
            if rng.random() < 1 - (1 - sentinel) ** len(cases):
                sizes.append(min(len(cases), 15))
        log_posterior = log_p @ np.bincount(sizes, minlength=16)[model.tables[0].sizes]
        weights = np.exp(log_posterior - log_posterior.max())
        ranks.append(weights @ np.clip((truth - shares) * 10 + 0.5, 0, 1) / weights.sum())
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.003


def test_early_generations_share_k_unless_it_is_stated():
    def labels(**settings):
        return [
            quantity.label
            for quantity in gwjax.Study(SIZES, early_generations=1, **settings).structure.quantities
        ]

    assert labels() == ["R", "R_early", "k"]
    assert labels(priors={"k_early": "gamma(2, 1)"}) == ["R", "R_early", "k", "k_early"]
    study = gwjax.Study(SIZES, early_generations=2, fixed={"k_early": 5})
    found = process(study, {"R": 0.3, "k": 0.2, "R_early": 2.0, "k_early": 5.0})
    stated = [(float(each.mean[0, 0]), float(each.dispersion[0])) for each in (*found.early, found.offspring)]
    assert stated == [(2, 5), (2, 5), (0.3, 0.2)]
    assert [parameter.label for parameter in study.replace(early_generations=0).parameters] == ["R", "k"]


@pytest.mark.parametrize(
    ("table", "settings", "reason"),
    [
        (gwjax.SecondaryCases([0, 2]), {"sentinel": 0.5}, "whole of each cluster"),
        (gwjax.SecondaryCases([0, 2]), {"early_generations": 1}, "which generation"),
        (SIZES, {"early_generations": 1, "same_sequence": 0.7}, "may start in any generation"),
        (SIZES, {"early_generations": 1, "method": "paper"}, "without knowing their generations"),
        (SIZES, {"early_generations": 1, "offspring": lambda m: None, "fixed": {"m": 1}}, "a parameter R"),
        (SIZES, {"priors": {"R_early": "gamma(2, 1)"}}, "use early_generations"),
        (SIZES, {"sentinel": "estimated"}, "no default prior"),
        (SIZES, {"sentinel": 0}, "above 0"),
    ],
)
def test_what_has_no_likelihood_is_refused_with_the_reason(table, settings, reason):
    with pytest.raises(gwjax.InputError, match=reason):
        gwjax.Study(table, **settings)


def test_a_file_may_count_generations_from_0(tmp_path):
    (tmp_path / "cases.csv").write_text("secondary_cases,generation\n3,0\n0,1\n1,2\n")
    assert gwjax.load_study(tmp_path / "cases.csv").sources[0].table.generation.tolist() == [1, 2, 3]


@pytest.mark.slow
def test_risk_chains_the_early_and_the_later_generations(capsys):
    def risk(R):
        main(
            [
                "risk",
                "--family",
                "geometric",
                "--R",
                R,
                "--R-early",
                "3",
                "--sizes",
                "3",
                "--generations",
                "3",
                "--json",
            ]
        )
        return {row["quantity"]: row["estimate"] for row in json.loads(capsys.readouterr().out)["risk"]}

    def early_pgf(h):
        return 1 / (1 + 3 * (1 - h))

    expected = {"R": 0.5, "R_early": 3, "major_outbreak": 0, "cases": 1 + 3 / 0.5}
    expected |= {"size": 1 - 1 / 4 - 3 / 16 / 1.5, "generations": 1 - early_pgf(1 / 1.5)}
    found = risk("0.5")
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert risk("1.25")["major_outbreak"] == pytest.approx(1 - early_pgf(1 / 1.25))


@pytest.mark.slow
def test_from_the_command_line_to_a_finding(tmp_path, capsys):
    data, both = str(tmp_path / "sizes.csv"), ["--sentinel", "0.3", "--early-generations", "1"]
    main(["simulate", "--R", "0.3", "--k", "1", "--R-early", "2", *both, "-n", "400", "--out", data])
    main(["fit", data, *both, "--fix", "k=1", "--out", str(tmp_path / "fit"), "--no-report"])
    assert "later generations" in capsys.readouterr().out.splitlines()[0]
    fit = gwjax.load_fit(tmp_path / "fit")
    assert all(
        fit.parameters[name].lower < true < fit.parameters[name].upper
        for name, true in (("R", 0.3), ("R_early", 2))
    )
    assert not fit.warnings and not gwjax.predictive_check(fit).sizes.outside.any()
