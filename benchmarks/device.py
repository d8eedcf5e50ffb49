"""The device that JAX finds: how many positions it is sent at once, and how long each algorithm takes on it.

To set an accelerator against the same machine's CPU, run this again with JAX_PLATFORMS=cpu.
"""

import tempfile
import timeit
import warnings
from typing import Any

import numpy as np

import gwjax
from benchmarks import simulated
from benchmarks.measure import Baseline, Table, call, duration

_ALGORITHMS: dict[str, dict[str, Any]] = {
    "independence Metropolis-Hastings": {"sampler": "batch"},
    "NUTS": {"sampler": "nuts"},
    "maximum likelihood": {"mle": True},
}
_POSITIONS = 20_000


def likelihood(file: str) -> dict[str, Any]:
    import jax

    from gwjax.inference.evaluator import Evaluator
    from gwjax.model.model import Model

    gwjax.configure()
    model = Model(gwjax.load_study(file))
    evaluate, positions = Evaluator(model), model.prior_points(np.random.default_rng(0), _POSITIONS)
    seconds = min(
        timeit.repeat(lambda: evaluate(positions), number=1, repeat=2)
    )  # the first waits for compiling
    return {
        "device": f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}",
        "at once": evaluate.positions_per_call,
        "seconds": seconds / _POSITIONS,
    }


def first_and_second_fit(file: str, settings: dict[str, Any]) -> list[float]:
    gwjax.configure()
    with warnings.catch_warnings(action="ignore", category=gwjax.GwjaxWarning):
        return timeit.repeat(lambda: gwjax.fit(file, progress=False, **settings), number=1, repeat=2)


def table(baseline: Baseline) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        [file] = call(simulated.two_types, folder, 10_000).result
        found = call(likelihood, file).result
        yield f"10,000 two-type clusters on {found['device']}", "compiled", "with compiling"
        yield (
            f"the likelihood at one position, of {found['at once']:,} sent at once",
            duration(found["seconds"]),
            "",
        )
        for name, settings in _ALGORITHMS.items():
            first, second = call(first_and_second_fit, file, settings).result
            yield f"a fit by {name}", baseline.calls(second), baseline.calls(first)
