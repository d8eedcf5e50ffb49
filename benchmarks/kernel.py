"""The MERS log-likelihood as a user would write it, from four unconstrained parameters."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import gwjax
from benchmarks.measure import PROCESSES, Baseline, Table, call, compile_and_time, duration, verdict

CONTACTS = np.array([[4.3, 1.3], [3.0, 2.7]])
CENTRE, SPREAD = np.array([-0.47, -0.78, 6.0, -3.0]), np.array([0.2, 1.0, 2.0, 0.7])  # about the posterior's
METHODS = ("contour", "counting")


def mers(method: str) -> Callable[[Any], Any]:
    import jax
    import jax.numpy as jnp

    gwjax.configure()
    clusters = gwjax.datasets.mers()

    def log_likelihood(point: Any) -> Any:
        (R, k), (susceptibility, child) = jnp.exp(point[:2]), jax.nn.sigmoid(point[2:])
        mean = gwjax.mean_matrix(R, CONTACTS, jnp.array([1, susceptibility]))
        offspring = gwjax.NegativeMultinomial(mean, k)
        return gwjax.log_likelihood(offspring, clusters, jnp.array([child, 1 - child]), method=method)

    return log_likelihood


def posterior_like(count: int) -> Any:
    return CENTRE + SPREAD * np.random.default_rng(0).normal(size=(count, 4))


def one_point(method: str) -> dict[str, float]:
    import jax

    function = mers(method)
    point = jax.numpy.asarray(CENTRE)
    compiling, with_gradient = compile_and_time(jax.value_and_grad(function), point)
    points = jax.numpy.asarray(posterior_like(100))
    in_turn = compile_and_time(lambda points: jax.lax.map(jax.value_and_grad(function), points), points)[1]
    return {
        "compile": compiling,
        "value": compile_and_time(function, point)[1],
        "gradient": with_gradient,
        "in a loop": in_turn / len(points),
    }


def best_of_processes(method: str) -> dict[str, float]:
    runs = [call(one_point, method).result for _ in PROCESSES]
    return {key: min(run[key] for run in runs) for key in runs[0]}


def disagreement() -> float:
    contour, counting = (gwjax.batch_evaluate(mers(method), posterior_like(1000)) for method in METHODS)
    return float(np.abs(contour - counting).max())


def table(baseline: Baseline) -> Table:
    contour, counting = runs = [best_of_processes(method) for method in METHODS]
    error = call(disagreement).result
    yield "MERS log-likelihood", *METHODS, "target"
    yield "value, called from Python", *(baseline.faster(run["value"]) for run in runs), ""
    for key, caller, wanted in (
        ("gradient", "called from Python", 300),
        ("in a loop", "in a compiled loop, as in NUTS", 600),
    ):
        yield (
            f"value and gradient, {caller}",
            *(baseline.faster(run[key]) for run in runs),
            verdict(f"{wanted}x", baseline.seconds / contour[key] >= wanted),
        )
    yield "tracing and compiling both", duration(contour["compile"]), duration(counting["compile"]), ""
    yield "largest error at 1,000 points", f"{error:.0e}", "(the reference)", verdict("1e-7", error < 1e-7)


def per_point(method: str, count: int) -> float:
    function, points = mers(method), posterior_like(count)
    seconds = []
    for _ in range(3):  # the first includes compiling
        start = time.perf_counter()
        gwjax.batch_evaluate(function, points)
        seconds.append(time.perf_counter() - start)
    return min(seconds) / count


def batch_table(baseline: Baseline) -> Table:
    yield "MERS value, per point", *METHODS, "peak memory (contour)", "target"
    for count in (100_000, 1_000_000):
        contour, counting = (call(per_point, method, count) for method in METHODS)
        yield (
            f"a batch of {count:,}",
            baseline.faster(contour.result),
            baseline.faster(counting.result),
            f"{contour.megabytes:,.0f} MB",
            verdict("1,000x, 2 GB", baseline.seconds / contour.result >= 1000 and contour.megabytes < 2000),
        )
