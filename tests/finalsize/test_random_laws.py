"""Over random laws, no value is both wrong and unflagged, and no error estimate is optimistic."""

import jax
import numpy as np
import pytest
from oracles import Series, random_laws

import gwjax

COUNTS = {
    1: [[1], [2], [3], [7], [24], [60]],
    2: [[1, 0], [2, 0], [1, 1], [0, 7], [2, 3], [8, 1], [6, 7]],
    3: [[1, 0, 0], [1, 1, 1], [4, 0, 2], [3, 2, 3]],
    4: [[1, 0, 0, 0], [1, 1, 1, 1], [2, 0, 2, 1], [2, 2, 1, 2]],
}
TOTALS = [1, 2, 3, 5, 12, 40]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def check(counts, n_types, *, method="auto", tail=False, thinned=False, several=False, shared=True, laws=40):
    """Compare with the power series, and return the share of values that were flagged."""
    means, dispersions = random_laws(n_types, laws, n_types)
    if method == "proportionate":  # each type keeps its mean, and the shares are those of all the offspring
        means = means.sum(axis=2)[:, :, None] * (means.sum(axis=1) / means.sum(axis=(1, 2))[:, None])[:, None]
    detections = np.minimum(0.02 ** np.random.default_rng(0).uniform(-0.2, 1, dispersions.shape), 1)
    first, last = np.eye(n_types, dtype=int)[[0, -1]]
    seeds = np.tile([2 * first, first + 2 * last] if several else [first, last], (len(counts), 1))
    counts = np.repeat(counts, 2, axis=0)
    family = gwjax.NegativeMultinomial if shared else gwjax.IndependentNegativeBinomial

    def estimate(parameters):
        mean, k, detection = parameters
        detection = detection if thinned else None
        return gwjax.final_size_estimate(
            family(mean, k), seeds, counts, method, detection=detection, tail=tail
        )

    log_p, error = map(np.asarray, jax.lax.map(estimate, (means, dispersions, detections)))
    oracle = Series.logtail if tail else Series.logpmf
    truth = np.array(
        [
            oracle(Series(mean, k, detection if thinned else 1.0, shared), seeds, counts)
            for mean, k, detection in zip(means, dispersions, detections, strict=True)
        ]
    )
    assert not np.isnan([log_p, error]).any()
    differs = log_p != truth
    distance = np.abs(np.subtract(log_p, truth, where=differs, out=np.zeros_like(truth)))
    optimistic = distance > error + 1e-14
    assert not optimistic.any(), f"off by {distance[optimistic]}, but estimated {error[optimistic]}"
    return (error > 1e-6).mean()


@pytest.mark.parametrize("n_types", [1, 2, slow(3), slow(4)])
def test_auto_is_right_everywhere(n_types):
    assert check(COUNTS[n_types], n_types) == 0


@pytest.mark.parametrize("n_types", [1, 2, slow(3), slow(4)])
def test_contour(n_types):
    assert check(COUNTS[n_types], n_types, method="contour") < 0.03


@pytest.mark.parametrize("n_types", [1, slow(2), slow(3)])
def test_detection(n_types):
    assert check([[0] * n_types, *COUNTS[n_types]], n_types, thinned=True) < 0.03


@pytest.mark.parametrize(
    ("n_types", "thinned", "several"),
    [(1, True, False), (2, True, True), (3, False, False), slow(2, False, True), slow(3, True, False)],
)
def test_proportionate_mixing(n_types, thinned, several):
    counts = [[0] * n_types, *COUNTS[n_types]]
    assert check(counts, n_types, method="proportionate", thinned=thinned, several=several) < 0.03


@pytest.mark.parametrize(("n_types", "thinned"), [(1, False), (2, False), (2, True), slow(4, True)])
def test_tails_of_the_total(n_types, thinned):
    assert check(TOTALS, n_types, tail=True, thinned=thinned) < 0.03


@pytest.mark.parametrize(("total", "thinned"), [(2, False), (5, False), (1, True), slow(4, True)])
def test_a_small_tail_on_its_own_grid(total, thinned):
    """These take the fewest Newton steps, and are what a minimum size or partial detection divides by."""
    assert check([total], 1, tail=True, thinned=thinned) == 0


@pytest.mark.slow
@pytest.mark.parametrize("thinned", [False, True])
def test_tails_by_type(thinned):
    assert check(COUNTS[2], 2, tail=True, thinned=thinned) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("method", ["contour", "counting", "lagrange_good"])
def test_several_index_cases_and_independent_factors(method):
    assert check(COUNTS[2], 2, method=method, several=True, shared=False) < 0.03


@pytest.mark.parametrize(
    ("method", "thinned"), [("series", False), slow("series", True), slow("auto", False), slow("auto", True)]
)
def test_sixteen_types_in_classes(method, thinned):
    """Each of three types is split at random into several that behave alike, so in classes nothing changes."""
    rng, block, n_laws = np.random.default_rng(0), np.arange(16) % 3, 12
    means, dispersions = random_laws(3, n_laws, 3)
    detections = rng.uniform(0.1, 1, dispersions.shape)
    shares = rng.random((n_laws, 16, 16))
    shares /= shares @ (block[:, None] == block)
    counts = np.array([[1, 0, 0], [1, 1, 1], [4, 0, 2], [3, 2, 3], [0, 0, 0], [0, 0, 0]])
    untyped, censored = np.array([0, 0, 0, 0, 40, 40]), np.array([False] * 5 + [True])
    rows = slice(None) if method == "auto" else slice(4)
    types = np.array(list("abcdefghijklmnop"))
    classes = {f"block {number}": types[block == number].tolist() for number in range(3)}
    clusters = gwjax.Clusters(
        np.zeros((6, 16)), types, classes=classes, class_counts=counts, untyped=untyped, censored=censored
    ).take(np.arange(6)[rows])

    def estimate(parameters):
        mean, k, detection = parameters
        law, detection = gwjax.NegativeMultinomial(mean, k), detection if thinned else None
        return gwjax.log_likelihood_estimate(
            law, clusters, np.full(16, 1 / 16), method=method, detection=detection
        )

    def truth(series):
        def from_any_index(chance, wanted):
            by_index = [
                chance(np.tile(seeds, (len(wanted), 1)), np.array(wanted)) for seeds in np.eye(3, dtype=int)
            ]
            return np.bincount(block) / 16 @ np.exp(by_index)

        seen, forty, more = from_any_index(series.logtail, [1, 40, 41])
        return np.r_[from_any_index(series.logpmf, counts[:4]), forty - more, forty][rows] / seen

    split = means[:, block][:, :, block] * shares, dispersions[:, block], detections[:, block]
    log_p, error = map(np.asarray, jax.lax.map(estimate, split))
    laws = zip(means, dispersions, detections if thinned else np.ones(n_laws), strict=True)
    expected = np.array([truth(Series(*law)) for law in laws])
    slack = np.where(np.arange(6) == 4, 1e-13 * expected[:, -1:], 0)[
        :, rows
    ]  # that row's truth is a difference
    with np.errstate(invalid="ignore"):
        assert not (np.abs(np.exp(log_p) - expected) > expected * (error + 1e-13) + slack).any()
    assert not np.isnan([log_p, error]).any()
    assert (error > 1e-6).mean() < 0.03
