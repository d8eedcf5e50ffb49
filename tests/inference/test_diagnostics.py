import numpy as np
import pytest
from scipy.signal import lfilter

from gwjax.formatting import number
from gwjax.inference.diagnostics import Convergence, convergence, convergence_warnings, pareto_k
from gwjax.results.idata import import_arviz


def chains(correlation=0.0, shape=(4, 1000)):
    return lfilter([1], [1, -correlation], np.random.default_rng(1).normal(size=shape))


CHAINS = {
    "independent": chains(),
    "sticky": chains(0.9),
    "antithetic": chains(-0.3),
    "very antithetic": chains(-0.9),
    "heavy tails": np.exp(5 * chains(0.5)),
    "ties": chains(0.5).round(),
    "odd length": chains(0.5, (2, 501)),
    "one shifted": chains() + np.array([[0], [0], [0], [1]]),
    "one wider": chains() * np.array([[1], [1], [1], [3]]),
    "one stuck": chains() * np.array([[1], [1], [1], [0]]),
}


@pytest.mark.parametrize("name", CHAINS)
def test_r_hat_and_ess_are_those_of_arviz(name):
    arviz, (r_hat, ess, ess_tail) = import_arviz(), convergence(CHAINS[name])
    assert r_hat == pytest.approx(float(arviz.rhat(CHAINS[name])), rel=1e-9)
    assert ess == pytest.approx(float(arviz.ess(CHAINS[name])), rel=0.03)
    assert ess_tail == pytest.approx(
        float(arviz.ess(CHAINS[name], method="tail", prob=(0.05, 0.95))), rel=0.05
    )


@pytest.mark.parametrize(
    "draws", [np.ones((4, 100)), np.arange(4.0)[:, None] * np.ones(100), chains(0, (4, 3))]
)
def test_chains_that_show_nothing_never_pass(draws):
    assert convergence(draws) == (np.inf, 0, 0)


def test_sampler_warnings_name_the_worst_parameter():
    assert not list(
        convergence_warnings({"R": Convergence(1.009, 401, 401), "k": Convergence(1.0, 900, 900)})
    )
    r_hat, ess = convergence_warnings({"R": Convergence(1.02, 900, 900), "k": Convergence(1.015, 2000, 120)})
    assert "about R (R-hat 1.020" in r_hat
    assert "of k is only 120 (tail ESS" in ess


@pytest.mark.parametrize("shape", [0.2, 0.7, 1.2])
def test_pareto_k_is_the_shape_of_the_tail(shape):
    log_weights = shape * np.random.default_rng(0).standard_exponential(1_000_000)
    assert pareto_k(log_weights) == pytest.approx(shape, abs=0.1)


def test_pareto_k_of_weights_that_have_no_tail():
    assert pareto_k(np.zeros(1000)) == 0
    assert pareto_k(np.r_[0, np.full(999, -np.inf)]) == np.inf


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.6271, "0.627"), (0.5, "0.500"), (1, "1"), (0.9998, "0.9998"), (1.002, "1.002"), (123.4, "123"),
     (999.7, "1,000"), (12345.6, "12,346"), (2.5e-7, "2.50e-07"), (np.inf, "unbounded")],
)  # fmt: skip
def test_numbers_keep_three_digits(value, text):
    assert number(value) == text
