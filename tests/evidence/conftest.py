import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tracing_oracles as oracles
from remedies import follow_remedies

import gwjax
from gwjax.evidence.kinds import likelihood_for
from gwjax.evidence.read import parse_clusters, parse_evidence
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.io.options import ReadOptions
from gwjax.messages import Message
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
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def _reader(saved, parse):
    """Reads text or bytes as the file data.csv. A doubt fails the test unless `doubt` expects its words.

    Whatever stop or doubt a test provokes, the remedies that it offers are followed too.
    """

    def read(content, doubt=None, **options):
        path, checked = saved(content), ReadOptions(**options)
        follow_remedies(path, options)
        result = parse(path, checked)
        first = result[0] if isinstance(result, tuple) else result
        doubts = first.warnings
        assert all(isinstance(message, Message) for message in (*first.notes, *doubts))
        assert doubt in " ".join(doubts) if doubt else not doubts
        return result

    return read


@pytest.fixture
def read(saved):
    return _reader(saved, parse_clusters)


@pytest.fixture
def read_tables(saved):
    return _reader(saved, parse_evidence)
