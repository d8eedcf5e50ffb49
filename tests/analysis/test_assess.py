import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from analysis.fits import make_fit, typed
from scipy import stats

import gwjax
from gwjax.analysis.risk.assess import in_words
from gwjax.analysis.risk.outcomes import case_mix, expected_cases, top_share_by_chance
from gwjax.finalsize.totals import size_tails

MEAN, K, INDEX = (
    np.array([[0.5, 0.3, 0.0], [0.1, 0.2, 0.4], [0.3, 0.0, 0.3]]),
    [0.3, 1.0, 4.0],
    [0.2, 0.5, 0.3],
)
SCENARIO = {"susceptibility[a]": 0.5, "infectiousness[c]": 0.7}


def pick(risk, **where):
    rows = risk.table
    for column, value in where.items():
        rows = rows[rows[column].isna() if value is None else rows[column].isin([value])]
    return rows


def value(risk, quantity, **where):
    return pick(risk, quantity=quantity, **where).estimate.item()


def negative_binomial_top_share(R, k, share=0.8):
    """By ranking the cases from the top, where the product works up from the bottom."""
    counts = np.arange(2_000_000, 0, -1)
    cases = stats.nbinom.pmf(counts, k, k / (k + R))
    return np.interp(share * R, np.cumsum(cases * counts), np.cumsum(cases))


@pytest.fixture(scope="module")
def one_type():
    return gwjax.assess_risk(
        make_fit([1, 2], {"R": [1.5], "k": [0.5]}), introductions=[1, 3], scenarios=[{"infectiousness": 0.5}]
    )


def test_one_type_has_its_closed_forms(one_type):
    R, k, fitted = 1.5, 0.5, {"scenario": "as fitted", "introductions": 1}
    assert 1 - value(one_type, "major_outbreak", **fitted) == pytest.approx(0.7676, abs=5e-5)
    n = np.arange(1, 100)
    pmf = stats.nbinom.pmf(n - 1, k * n, k / (k + R)) / n
    for size in (2, 5, 10, 20, 50, 100):
        assert value(one_type, "size", at_least=size, **fitted) == pytest.approx(
            1 - pmf[: size - 1].sum(), abs=1e-10
        )
    none_yet = (1 + R / k * (1 - (1 + R / k) ** -k)) ** -k
    assert value(one_type, "generations", at_least=3, **fitted) == pytest.approx(1 - none_yet)
    assert value(one_type, "cases", **fitted) == np.inf
    assert value(one_type, "top_share", **fitted) == pytest.approx(negative_binomial_top_share(R, k))


def test_introductions_and_scenarios_of_one_type(one_type):
    three = {"scenario": "as fitted", "introductions": 3}
    assert value(one_type, "major_outbreak", **three) == pytest.approx(1 - 0.7676**3, abs=1e-4)
    assert value(one_type, "size", at_least=2, **three) == 1
    halved = {"scenario": "infectiousness x 0.5", "introductions": 3}
    assert value(one_type, "major_outbreak", **halved) == 0
    assert value(one_type, "cases", **halved) == pytest.approx(3 / (1 - 0.75))


def test_a_maximum_gives_point_values_and_says_so(one_type):
    assert one_type.table[["lower", "upper"]].isna().all().all()
    assert "point values" in str(one_type)
    first = json.loads(json.dumps(one_type.to_dict(), allow_nan=False))["risk"][0]
    assert (first["quantity"], first["estimate"], first["lower"]) == ("R", 1.5, None)


def test_uncertainty_is_carried_through_even_in_a_float32_session():
    R = np.linspace(0.5, 1.5, 41)
    with jax.enable_x64(False):
        risk = gwjax.assess_risk(make_fit([1, 2], {"R": R}, family="geometric"), sizes=2, generations=2)
    major, cases = pick(risk, quantity="major_outbreak").iloc[0], pick(risk, quantity="cases").iloc[0]
    assert major.estimate == pytest.approx(np.maximum(1 - 1 / R, 0).mean(), abs=1e-12)  # the median is 0
    assert (major.lower, major.upper) == pytest.approx((0, 1 - 1 / R[-2]), abs=1e-12)
    assert (cases.lower, cases.upper) == pytest.approx((1 / (1 - R[1]), np.inf))
    assert value(risk, "size") == pytest.approx((R / (1 + R)).mean(), abs=1e-11)


def test_extreme_superspreading_gets_a_longer_table():
    risk = gwjax.assess_risk(make_fit([1, 2], {"R": [2.0], "k": [0.001]}), sizes=2, generations=2)
    assert value(risk, "top_share") == pytest.approx(negative_binomial_top_share(2, 0.001), rel=1e-4)


def simulated(mean, first, kept, rng, cap=300):
    """Case by case, with each infection prevented by its own coin: counts, generations, and offspring."""
    counts, generations, offspring = np.zeros_like(first), np.zeros(len(first), int), []
    cluster, kind = np.divmod(np.repeat(np.arange(first.size), first.ravel()), 3)
    while len(cluster):
        np.add.at(counts, (cluster, kind), 1)
        generations[np.unique(cluster)] += 1
        k = np.array(K)[kind]
        caused = rng.binomial(rng.poisson(rng.gamma(k, 1 / k)[:, None] * mean[kind]), kept[kind])
        offspring.append(caused.sum(axis=1))
        caused[(counts.sum(axis=1)[cluster] >= cap) & (generations[cluster] >= 6)] = 0
        parent, kind = np.divmod(np.repeat(np.arange(caused.size), caused.ravel()), 3)
        cluster = cluster[parent]
    return counts, generations, np.sort(np.concatenate(offspring))[::-1]


@pytest.fixture(scope="module")
def three_types():
    # Twice the matrix is supercritical, and halving every infectiousness brings it back.
    values = {"mean": [2 * MEAN], "k": [K], "index_probs": [INDEX]}
    fit = make_fit(typed("a", "b", "c"), values, mixing="free", dispersion="per_type")
    scenarios = [{"infectiousness": 0.5, **SCENARIO}]
    return gwjax.assess_risk(
        fit, sizes=[4, 12], generations=[2, 6], introductions=[1, 3], scenarios=scenarios
    )


@pytest.mark.parametrize("introductions", [1, 3])
@pytest.mark.parametrize(("start", "probs"), [("any", INDEX), ("a", [1, 0, 0]), ("c", [0, 0, 1])])
@pytest.mark.parametrize("controlled", [False, True])
def test_every_quantity_agrees_with_simulation(three_types, controlled, start, probs, introductions):
    rng, runs = np.random.default_rng(1), 100_000 if controlled else 5000
    kept = 0.5 * np.outer([1, 1, 0.7], [0.5, 1, 1]) if controlled else np.ones((3, 3))
    counts, generations, offspring = simulated(
        2 * MEAN, rng.multinomial(introductions, probs, runs), kept, rng
    )
    scenario = three_types.table.scenario.unique()[int(controlled)]
    where = {"scenario": scenario, "index_type": start, "introductions": introductions}

    def agrees(samples, quantity, **more):
        found = value(three_types, quantity, **where, **more)
        return found == pytest.approx(samples.mean(), abs=4 * samples.std() / runs**0.5 + 1e-9)

    assert agrees(counts.sum(axis=1) >= 300, "major_outbreak")
    assert all(agrees(counts.sum(axis=1) >= size, "size", at_least=size) for size in (4, 12))
    assert all(agrees(generations >= length, "generations", at_least=length) for length in (2, 6))
    if controlled:
        assert agrees(counts.sum(axis=1), "cases", case_type=None)
        assert all(agrees(counts[:, j], "cases", case_type=name) for j, name in enumerate("abc"))
    else:
        assert value(three_types, "cases", **where, case_type="b") == np.inf
    top = np.searchsorted(np.cumsum(offspring), 0.8 * offspring.sum()) / len(offspring)
    assert value(three_types, "top_share", **where) == pytest.approx(top, abs=0.004)


@pytest.mark.slow
def test_a_custom_law_gives_what_the_family_gives():
    mean = np.array([[0.9, 0.6], [0.2, 0.7]])

    def law(R):
        return gwjax.CustomOffspring(lambda h, R: (1 + R * mean @ (1 - h) / 0.4) ** -0.4, R, n_types=2)

    index = {"index_probs": [[0.3, 0.7]]}
    custom = make_fit(typed("a", "c"), {"R": [1], **index}, offspring=law, priors={"R": "lognormal(0, 1)"})
    family = make_fit(typed("a", "c"), {"mean": [mean], "k": [0.4], **index}, mixing="free")
    scenarios = [SCENARIO, {"susceptibility": 0}]
    tables = [gwjax.assess_risk(fit, sizes=7, scenarios=scenarios).table for fit in (custom, family)]
    np.testing.assert_allclose(tables[0].estimate, tables[1].estimate, atol=1e-8)
    stopped = tables[0][(tables[0].scenario == "susceptibility x 0") & (tables[0].index_type == "a")]
    np.testing.assert_allclose(stopped.estimate, [0, 0, 0, 0, 0, 0, 1, 1, 0, np.nan], atol=1e-12)


def test_a_law_that_loses_its_digits_is_flagged():
    def law(R):
        return gwjax.CustomOffspring(lambda h, R: (1 + R * (1 - h) / 1e9) ** -1e9, R, n_types=1)

    fit = make_fit([1, 2], {"R": [0.5]}, offspring=law, priors={"R": "lognormal(0, 1)"})
    with pytest.warns(gwjax.AccuracyWarning, match="may be off"):
        assert "may be off" in gwjax.assess_risk(fit).warnings[-1]


@pytest.mark.parametrize("detection", [None, 0.3])
def test_the_error_bound_on_sizes_holds(detection):
    R, k = (each.ravel() for each in np.meshgrid([0.02, 0.5, 0.99, 1, 1.01, 2, 10], [0.01, 0.3, 5, 1e6]))
    sizes, seen = np.array([1, 2, 3, 10, 40]), None if detection is None else jnp.array([detection])

    def tails(R, k):
        return size_tails(gwjax.NegativeMultinomial(R, k), jnp.ones((1, 1)), np.array([1, 4]), sizes, seen)

    found, error = jax.jit(jax.vmap(tails))(R, k)
    for at, seeds in enumerate((1, 4)):
        n = np.arange(seeds, 1000)[:, None]
        pmf = seeds / n * stats.nbinom.pmf(n - seeds, k * n, k / (k + R))
        below = pmf.T @ stats.binom.cdf(sizes - 1, n, detection or 1)
        # SciPy's own p = k / (k + R) loses digits at large k.
        assert (np.abs(found[:, 0, at] - (1 - below)) <= (error + 1e-14 * k)[:, None]).all()
    assert error.max() < 1e-9


def test_a_type_that_no_supercritical_type_feeds_stays_finite():
    mean = np.array([[[2.0, 0.5], [0.0, 0.5]]])
    np.testing.assert_allclose(expected_cases(mean)[0], [[np.inf, np.inf], [0, 2]])
    np.testing.assert_allclose(case_mix(mean, np.eye(2)[None])[0], [[0.75, 0.25], [0, 1]], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [0]}, "sizes is 0"),
        ({"sizes": 10**6}, "from 1 to 10,000"),
        ({"generations": []}, "generations is empty"),
        ({"introductions": 1.5}, "introductions is 1.5"),
        ({"share": 80}, "such as 0.8"),
        ({"at": {"period": "after"}}, "no formulas"),
        ({"types": ["a"]}, "a fit has names already"),
        ({"scenarios": [{"isolation": 2}]}, "share of cases that are isolated"),
        ({"draws": 0}, "draws is 0"),
        ({"scenarios": {"infectiousness": 0.5}}, "list of dicts"),
        ({"scenarios": [{"susceptibility[kid]": 0.5}]}, "not a type"),
        ({"scenarios": [{"suscept": 0.5}]}, "Did you mean 'susceptibility'"),
        ({"scenarios": [{"infectiousness": 50}]}, "from 0 to 1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.assess_risk(make_fit([1, 2], {"R": [1.5], "k": [0.5]}), **arguments)


def test_only_a_fit_will_do():
    with pytest.raises(gwjax.InputError, match="load_fit"):
        gwjax.assess_risk("my-fit")


def test_a_type_has_its_own_R(three_types):
    fitted = {"scenario": "as fitted", "introductions": 1}
    own = [value(three_types, "R", index_type=name, **fitted) for name in "abc"]
    np.testing.assert_allclose(own, 2 * MEAN.sum(axis=1))
    overall = np.abs(np.linalg.eigvals(2 * MEAN)).max()
    assert value(three_types, "R", index_type="any", **fitted) == pytest.approx(overall)


def test_isolation_of_a_stated_law_has_its_closed_forms():
    R, isolated = 4.0, 0.4
    risk = gwjax.assess_risk(gwjax.Geometric(R), sizes=[2, 3], scenarios=[{"isolation": isolated}], share=0.5)
    where = {"scenario": "isolation of 40%"}
    assert value(risk, "R", **where) == pytest.approx(0.6 * R)
    # q = isolated + (1 - isolated) / (1 + R - R q) has the roots 1 and isolated + 1 / R.
    assert value(risk, "major_outbreak", **where) == pytest.approx(1 - isolated - 1 / R)
    none, one = isolated + 0.6 / (1 + R), 0.6 * R / (1 + R) ** 2
    assert value(risk, "size", at_least=3, **where) == pytest.approx(1 - none - one * none)
    unchecked = value(risk, "top_share", scenario="as stated")
    assert unchecked == pytest.approx(negative_binomial_top_share(R, 1, share=0.5))
    assert value(risk, "top_share", **where) == pytest.approx(0.6 * unchecked)
    assert "50% of spread" in str(risk) and "known exactly" in str(risk)


@pytest.mark.parametrize("mean", [0.01, 0.2, 0.474, 1.0, 1.7, 12.0, 300.0])
@pytest.mark.parametrize("share", [0.3, 0.8, 0.99])
def test_what_chance_alone_gives(mean, share):
    counts = np.arange(2000, 0, -1)
    cases = stats.poisson.pmf(counts, mean)
    ranked = np.interp(share * mean, np.cumsum(cases * counts), np.cumsum(cases))
    assert top_share_by_chance(mean, share) == pytest.approx(ranked)


def test_the_best_scenario_is_judged_draw_by_draw():
    # Five types that keep to themselves. The first spreads more than the second in three draws of four.
    means = np.stack([np.diag([own, 0.5, 0.1, 0.1, 0.1]) for own in (0.2, 0.6, 0.7, 0.8)])
    scenarios = [{"isolation[a]": 1}, {"infectiousness[b]": 0}]
    laws = gwjax.NegativeMultinomial(means, 0.5)
    risk = gwjax.assess_risk(laws, types=list("abcde"), sizes=5, generations=2, scenarios=scenarios)
    np.testing.assert_array_equal(
        pick(risk, quantity="size", index_type="any").prob_best, [np.nan, 0.75, 0.25]
    )
    np.testing.assert_array_equal(pick(risk, quantity="size", index_type="c").prob_best, [np.nan, 0.5, 0.5])
    assert "P(best at averting 5 cases) 75%" in " ".join(str(risk).split())
    assert max(map(len, str(risk).partition("Notes")[0].splitlines())) < 100


def test_a_real_fit_gives_the_risk_of_each_group(grouped_fit):
    risk = gwjax.assess_risk(grouped_fit, sizes=2, generations=2)
    assert list(risk.table.group.unique()) == ["period=after", "period=before"]
    draws = grouped_fit.draws()
    for number, group in enumerate(risk.table.group.unique()):
        R, k = draws["R"][:, number], draws["k"]
        assert value(risk, "R", group=group) == pytest.approx(
            grouped_fit.parameters[f"R[{group}]"][0], rel=2e-3
        )
        assert value(risk, "size", group=group) == pytest.approx((1 - (1 + R / k) ** -k).mean())
    assert "period=after, 1 introduction, as fitted" in str(risk)
    with pytest.raises(gwjax.InputError, match="Did you mean 'period'"):
        gwjax.assess_risk(grouped_fit, at={"perod": "after"})
    with pytest.raises(gwjax.InputError, match="before"):
        gwjax.assess_risk(grouped_fit, at={"period": "during"})


@pytest.mark.slow
def test_risk_at_a_number_is_given_for_each_category_left_open():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"size": rng.geometric(0.6, 200), "place": ["x", "y"] * 100, "cover": rng.uniform(size=200)}
    )
    fit = gwjax.fit(data, formulas={"R": "place + cover"}, family="geometric", mle=True)
    risk = gwjax.assess_risk(fit, sizes=2, generations=2, at=[{"cover": 0.25}, {"cover": 1.25, "place": "y"}])
    R = pick(risk, quantity="R").set_index("group").estimate
    assert list(R.index) == ["place=x,cover=0.25", "place=y,cover=0.25", "place=y,cover=1.25"]
    assert R.iloc[1] / R.iloc[0] == pytest.approx(fit.parameters["R_ratio[place=y]"].estimate)
    assert R.iloc[2] / R.iloc[1] == pytest.approx(fit.parameters["R_ratio[cover]"].estimate)
    assert "extrapolation" in risk.warnings[-1]


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        (("major_outbreak", 0.00043, 0, 0), ("under 0.1%", "")),
        (("major_outbreak", 0, 0, 0), ("under 0.1%", "")),
        (("major_outbreak", 0, np.nan, np.nan), ("0%", "")),
        (("major_outbreak", 0.03, 0, 0.2), ("3.0%", "0% to 20%")),
        (("size", 0.002, 0, 0.0004), ("under 1%", "")),
        (("size", 1e-7, 0, 1e-6), ("under 0.001%", "")),
    ],
)
def test_no_chance_looks_like_an_error(figures, words):
    assert in_words(*figures) == words
