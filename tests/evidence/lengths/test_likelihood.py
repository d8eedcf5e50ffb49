"""The likelihood of chain lengths, against the PGF iterated in many digits."""

import decimal
from decimal import Decimal

import jax
import numpy as np
import pytest
from oracles import finite_differences
from tracing_oracles import INDEX_PROBS, MEAN, K

import gwjax
from gwjax import ChainLengths
from gwjax.evidence.table import Observation
from gwjax.offspring import Process, Strata

TABLE = ChainLengths(
    [1, 2, 5, 60, 60, 4, 3, 6, 1, 4],
    ["a", "b", "c"],
    index=["a", "b", None, "c", "ab", "b", None, "a", "c", "a"],
    classes={"ab": ["a", "b"]},
    seeds=[1, 1, 1, 1, 1, 3, 2, 1, 1, 2],
    censored=[0, 0, 0, 0, 1, 0, 1, 0, 1, 0],
    min_generations=[1, 1, 1, 1, 1, 1, 1, 2, 1, 3],
)


def by_iteration(table, mean, k, index_probs, shared):
    with decimal.localcontext(decimal.Context(prec=100)):
        mean, k = (np.vectorize(Decimal)(values) for values in (mean, k))
        probs = np.array([Decimal(str(share)) for share in index_probs])
        ended = [np.full(len(k), Decimal(0))]
        for _ in range(table.generations.max()):
            excess = mean * (1 - ended[-1]) / k[:, None]
            ended.append((1 + excess.sum(axis=1) if shared else (1 + excess).prod(axis=1)) ** -k)
        log_p = []
        for row, (length, seeds) in enumerate(zip(table.generations, table.seeds.tolist(), strict=True)):
            weights = probs * table.label_types[table.index[row]]
            top = weights.sum() if table.censored[row] else weights @ ended[length]
            recorded = 1 - (probs @ ended[table.min_generations[row] - 1]) ** seeds
            log_p.append(float(((top**seeds - (weights @ ended[length - 1]) ** seeds) / recorded).ln()))
    return np.array(log_p)


@pytest.mark.parametrize("name", ["shared", "independent", "custom"])
@pytest.mark.parametrize("scale", [0.2, 1.5, 4])
def test_three_types_agree_with_iteration(evaluate, laws, name, scale):
    law = jax.tree.map(lambda leaf: leaf * scale if leaf.ndim == 2 else leaf, laws[name][0])
    expected = by_iteration(TABLE, scale * MEAN, K, INDEX_PROBS, shared=name != "independent")
    log_p, error = evaluate(TABLE, law, INDEX_PROBS)
    assert log_p == pytest.approx(expected, abs=1e-8)
    assert (np.abs(log_p - expected) <= error + 1e-13).all()
    assert error.max() < 1e-6


@pytest.mark.parametrize(("R", "conditioned"), [(0.01, False), (0.9, False), (2.0, True)])
def test_one_geometric_type_has_a_closed_form(evaluate, R, conditioned):
    lengths = np.array([1, 2, 3, 10, 200])
    table = ChainLengths(np.tile(lengths, 2), censored=np.repeat([False, True], 5))
    log_p, _ = evaluate(table, gwjax.Geometric(R), condition_on_extinction=conditioned)
    R = min(R, 1 / R)

    def log_at_least(length):
        return (length - 1) * np.log(R) + np.log1p(-R) - np.log1p(-(R**length))

    at_least = log_at_least(lengths)
    exactly = at_least + np.log(-np.expm1(log_at_least(lengths + 1) - at_least))
    assert log_p == pytest.approx(np.r_[exactly, at_least], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shared", "custom"])
def test_gradients_agree_with_finite_differences(plan, laws, name):
    structure, likelihood = jax.tree.structure(laws[name][0]), plan(TABLE, laws[name][0])

    def total(x):
        law = structure.unflatten([x[:9].reshape(3, 3), x[9:12]])
        return likelihood.evaluate(Strata.single(Process(law, x[12:], None))).log_p[: len(TABLE)].sum()

    x = np.r_[MEAN.ravel(), K, INDEX_PROBS]
    assert jax.jit(jax.grad(total))(x) == pytest.approx(finite_differences(jax.jit(total), x), rel=1e-5)


def test_partial_detection_is_refused():
    with pytest.raises(gwjax.InputError, match="may hide a generation"):
        TABLE.check(Observation(thinned=True))
