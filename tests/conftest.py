import os

import jax
import pytest

import gwjax

# Four devices, so that sharding is real; no cache, so that no test depends on an earlier run.
gwjax.configure(cpu_devices=4, cache=False)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(autouse=True)
def _no_cache_in_the_home_folder(monkeypatch):
    monkeypatch.setattr("gwjax.runtime._use_cache", lambda folder: None)
