import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tracing_oracles as oracles

import gwjax
from gwjax.evidence.kinds import likelihood_for
from gwjax.evidence.read import parse_evidence
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.io.options import ReadOptions
from gwjax.offspring import GammaPoisson, Process, Strata


def _custom_multinomial(h, parameters):
    mean, k = parameters
    return (1 + mean @ (1 - h) / k) ** -k


def _binomial(h, mean):
    return ((1 - mean / 6 * (1 - h)[None]) ** 6).prod(axis=1)


@pytest.fixture(scope="session")
def laws():
    """Laws of three types by name, each with its offspring probabilities by brute force."""
    mean, k = oracles.MEAN, oracles.K
    return {
        "shared": (gwjax.NegativeMultinomial(mean, k), oracles.negative_multinomial(mean, k)),
        "independent": (gwjax.IndependentNegativeBinomial(mean, k), oracles.independent(mean, k)),
        "custom": (
            gwjax.CustomOffspring(_custom_multinomial, (mean, k), n_types=3),
            oracles.negative_multinomial(mean, k),
        ),
        "bounded": (gwjax.CustomOffspring(_binomial, mean, n_types=3), oracles.binomial(mean, 6)),
    }


@pytest.fixture(scope="session")
def plan():
    def planned(table, law, stratum=None, **observed):
        factors = (
            ("shared" if law.shared_factor else "independent") if isinstance(law, GammaPoisson) else None
        )
        stratum = np.zeros(len(table), np.int64) if stratum is None else np.array(stratum)
        situation = Situation(dtype=law.dtype, factors=factors)
        return likelihood_for(table).plan(table, stratum, Observation(**observed), situation)[0]

    return planned


@pytest.fixture(scope="session")
def evaluate(plan):
    """Each row's log-probability and its error. Like tables share compiled code, as they do in fits."""
    compiled = jax.jit(lambda likelihood, process: likelihood.evaluate(Strata.single(process)))

    def evaluated(table, law, index_probs=None, detection=None, **observed):
        probs = np.full(law.n_types, 1 / law.n_types) if index_probs is None else index_probs
        process = Process(law, jnp.asarray(probs, law.dtype), detection)
        log_p, error = compiled(plan(table, law, thinned=detection is not None, **observed), process)
        assert np.isfinite(log_p[len(table) :]).all()
        return np.asarray(log_p)[: len(table)], np.asarray(error)[: len(table)]

    return evaluated


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data.csv").write_text(content)
        return tmp_path / "data.csv"

    return save


@pytest.fixture
def read(saved):
    """The tables of a text read as data.csv. A doubt fails the test unless `doubt` expects its words."""

    def tables_of(content, doubt=None, **options):
        tables = parse_evidence(saved(content), ReadOptions(**options))
        assert doubt in " ".join(tables[0].warnings) if doubt else not tables[0].warnings
        return tables

    return tables_of
