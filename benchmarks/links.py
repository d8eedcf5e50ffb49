"""What knowing who infected whom does for the estimates.

    python -m benchmarks.links

Each posterior, of R and k for one type, is found by quadrature. The distinct rows of all the data sets are
evaluated once on a grid, and each data set weights those rows by its own counts.
"""

import argparse
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import gwjax
from gwjax.evidence.kinds import likelihood_for
from gwjax.evidence.table import Evidence, Observation
from gwjax.evidence.trees.tree import NOBODY
from gwjax.finalsize.cells import Situation
from gwjax.offspring import Process, Strata
from gwjax.shapes import Flags, Floats, Integers

TRUTH = {"R": 0.7, "k": 0.3}
#: The mean and standard deviation of each parameter's logarithm.
PRIORS = {"R": (0.0, 1.0), "k": (0.0, 2.0)}
AXES = {"R": np.linspace(-2.4, 1.2, 91), "k": np.linspace(-4.6, 4.0, 87)}
N_CLUSTERS = 100


def on_grid(table: Evidence, data_set: Integers, count: int) -> Floats:
    """[data sets, R, k]: the log-likelihood of the rows that belong to each data set."""
    distinct, merged = table.distinct()
    stratum = np.zeros(len(distinct), np.int64)
    likelihood, _ = likelihood_for(distinct).plan(distinct, stratum, Observation(), Situation())
    weights = np.zeros((count, len(distinct)))
    np.add.at(weights, (data_set, merged), table.frequency)

    def rows(point: jax.Array) -> jax.Array:
        process = Process(gwjax.NegativeMultinomial(point[0], point[1]), jnp.ones(1), None)
        return likelihood.evaluate(Strata.single(process)).log_p[: len(distinct)]

    points = np.exp(np.stack(np.meshgrid(*AXES.values(), indexing="ij"), axis=-1))
    log_p = np.asarray(jax.lax.map(rows, points.reshape(-1, 2), batch_size=len(AXES["k"])))
    return (weights @ log_p.T).reshape(count, *points.shape[:2])


def marginals(log_likelihood: Floats) -> Iterator[tuple[str, Floats, Floats]]:
    """Each parameter's name, the upper edges of its cells, and its distribution function there [data sets, cells]."""
    log_R, log_k = (stats.norm(*PRIORS[name]).logpdf(axis) for name, axis in AXES.items())
    log_posterior = log_likelihood + log_R[:, None] + log_k
    posterior = np.exp(log_posterior - log_posterior.max(axis=(1, 2), keepdims=True))
    for (name, axis), other in zip(AXES.items(), (2, 1), strict=True):
        mass = posterior.sum(axis=other).cumsum(axis=1)
        yield name, axis + (axis[1] - axis[0]) / 2, mass / mass[:, -1:]


def is_star(trees: gwjax.Trees) -> Flags:
    """Whether the index case infected all the others."""
    return np.array([set(tree.infector) <= {NOBODY, 0} for tree in trees.trees])[trees.tree]


def compare_designs(count: int, rng: np.random.Generator) -> None:
    law = gwjax.NegativeMultinomial(TRUTH["R"], TRUTH["k"])
    (trees,) = gwjax.simulate_trees(law, count * N_CLUSTERS, seed=rng, max_size=100_000)
    assert isinstance(trees, gwjax.Trees)
    data_set, sizes = np.arange(len(trees)) // N_CLUSTERS, trees.final_sizes()

    def log_likelihood(linked: Flags, sized: Flags) -> Floats:
        parts = [(table, rows) for table, rows in ((trees, linked), (sizes, sized)) if rows.any()]
        return np.sum([on_grid(table.take(rows), data_set[rows], count) for table, rows in parts], axis=0)

    everyone, half = np.ones(len(trees), bool), rng.random(len(trees)) < 0.5
    small, star = trees.sizes <= 5, is_star(trees)
    designs = {
        "none": (~everyone, everyone),
        "all": (everyone, ~everyone),
        "a random half": (half, ~half),
        "those of up to 5 cases": (small, ~small),
        "those where the index case infected all": (star, ~star),
        "those of up to 5 cases, the rest left out": (small, ~everyone),
    }
    print("| clusters with links | R: median, upper / lower limit, coverage | k: the same |\n|---|---|---|")
    for label, design in designs.items():
        cells = []
        for name, edges, cdfs in marginals(log_likelihood(*design)):
            low, middle, high = np.exp([np.interp([0.025, 0.5, 0.975], cdf, edges) for cdf in cdfs]).T
            covered = np.mean((low <= TRUTH[name]) & (TRUTH[name] <= high))
            cells.append(f"{np.median(middle):.2f}, {np.median(high / low):.2f}, {covered:.1%}")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    gwjax.configure()
    compare_designs(args.data_sets, np.random.default_rng(args.seed))


if __name__ == "__main__":
    main()
