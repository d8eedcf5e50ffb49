import gc
import os
import warnings

import jax
import pytest
import shape_checks

import gwjax

shape_checks.install()

# Four devices, so that sharding is real; no cache, so that no test depends on an earlier run.
gwjax.configure(cpu_devices=4, cache=False)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ.setdefault("MPLBACKEND", "agg")
gc.set_threshold(200_000)  # tracing makes many objects that live long


@pytest.fixture(autouse=True)
def _no_cache_in_the_home_folder(monkeypatch):
    monkeypatch.setattr("gwjax.runtime._use_cache", lambda folder: None)


@pytest.fixture(scope="session")
def cache(tmp_path_factory, worker_id):
    """A folder of compiled code for the programs that tests start. All the workers of a run share it."""
    own = tmp_path_factory.getbasetemp()
    return (own if worker_id == "master" else own.parent) / "cache"


def _fitted(*sources, **settings):
    """A real fit for all tests to share. Its doubts stay in `fit.warnings`."""
    files = [gwjax.datasets.models_folder() / name for name in sources]
    with warnings.catch_warnings(action="ignore", category=gwjax.GwjaxWarning):
        return gwjax.fit(files[0] if len(files) == 1 else files, **settings)


@pytest.fixture(scope="session")
def measles_fit():
    """One type."""
    return _fitted("measles.toml")


@pytest.fixture(scope="session")
def maximum_fit():
    return _fitted("measles.toml", mle=True)


@pytest.fixture(scope="session")
def mers_fit():
    """Two types, and a model that does not fit them."""
    return _fitted("mers.toml", method="auto")


@pytest.fixture(scope="session")
def grouped_fit():
    """R ~ period."""
    return _fitted("before_after.toml")


@pytest.fixture(scope="session")
def mixed_fit():
    """Two types and four sources, one of each kind, all from one law."""
    law, given = gwjax.NegativeMultinomial([[0.4, 0.2], [0.2, 0.3]], 0.5), {"types": ["child", "adult"]}
    tables = {
        "sizes.csv": gwjax.simulate(law, 80, [0.4, 0.6], seed=1, hide_types=0.1, max_size=8, **given),
        "links.csv": gwjax.simulate_trees(law, 30, [0.4, 0.6], seed=2, **given)[0],
        "contacts.csv": gwjax.simulate_secondary_cases(law, 100, [0.5, 0.5], seed=3, **given),
        "chains.csv": gwjax.simulate_chain_lengths(law, 50, [0.4, 0.6], seed=4, **given),
    }
    return gwjax.fit(gwjax.Study([gwjax.Source(name, table) for name, table in tables.items()]))
