"""Simulation-based calibration (Talts et al. 2018) of the two-type model with hidden types.

    python -m benchmarks.calibration

Parameters are drawn from the prior and clusters from `gwjax.simulate`. If the likelihood and the simulator
agree, and the sampler works, the truth's rank among the posterior draws is uniform. So that one compilation
serves every data set, the model is planned for all their kinds of cluster, and each weights those by its counts.
"""

import argparse
from typing import Any

import jax
import numpy as np
from numpyro.infer.hmc import hmc
from scipy.stats import chisquare

import gwjax
from gwjax.model.model import Model

TYPES = ("child", "adult")
SETTINGS: dict[str, Any] = {
    "contacts": [[3.0, 1.0], [1.0, 2.0]],
    "contactor": "rows",
    "priors": {"R": "lognormal(-0.4, 0.4)", "k": "lognormal(-0.5, 0.8)", "index_probs": "dirichlet(2)"},
}
LABELS = ("R", "k", "susceptibility[adult]", "index_probs[child]", "log-likelihood")
N_CLUSTERS, HIDDEN, CENSORED_AT = 100, 0.3, 12
WARMUP, KEPT, THINNING, BINS = 200, 99, 4, 10


def simulate(count: int, rng: np.random.Generator) -> tuple[Any, gwjax.Clusters]:
    """True parameters, as the model's coordinates, and their data sets end to end."""
    model = Model(gwjax.Study(gwjax.Clusters([[1, 1]], TYPES), **SETTINGS))
    truths, tables = model.prior_points(rng, count), []
    for truth in truths:
        offspring, index_probs, _ = model.process(truth)
        clusters = gwjax.simulate(
            offspring, N_CLUSTERS, index_probs, seed=rng, hide_types=HIDDEN, max_size=CENSORED_AT
        )
        tables.append(clusters.columns())
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return truths, gwjax.Clusters(types=TYPES, **columns)


def ranks(count: int, seed: int, untyped: str) -> Any:
    rng = np.random.default_rng(seed)
    truths, clusters = simulate(count, rng)
    model = Model(gwjax.Study(clusters, untyped=untyped, **SETTINGS))
    kinds = len(model.likelihood.distinct.counts)
    weights = np.array(
        [np.bincount(own, minlength=kinds) for own in model.likelihood.rows.reshape(count, -1)]
    )

    def rank(data_set: tuple[Any, ...]) -> Any:
        truth, weights, start, key = data_set

        def log_likelihood(point: Any) -> Any:
            return weights @ model.likelihood.evaluate(*model.process(point))[0].log_p

        initialise, step = hmc(lambda point: -log_likelihood(point) - model.log_prior(point))
        state = initialise(start, WARMUP, dense_mass=True, trajectory_length=None, rng_key=key)
        _, (points, potentials) = jax.lax.scan(
            lambda state, _: (step(state), (state.z, state.potential_energy)),
            state,
            length=WARMUP + KEPT * THINNING,
        )
        points, potentials = points[WARMUP::THINNING], potentials[WARMUP::THINNING]
        heights = -potentials - jax.vmap(model.log_prior)(points)
        # Each coordinate rises with its parameter, so they have the same rank.
        return jax.numpy.append((points < truth).sum(axis=0), (heights < log_likelihood(truth)).sum())

    keys = rng.integers(2**32, size=(count, 2), dtype=np.uint32)
    data_sets = truths, weights.astype(float), model.starting_points(rng, count), keys
    return gwjax.batch_evaluate(rank, data_sets, chunk_size=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=240)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--untyped", default="weighted", help="'unweighted' is the wrong model here, and should fail"
    )
    args = parser.parse_args()
    gwjax.configure()
    print("| quantity | data sets in each tenth of the ranks | p (chi-squared) |\n|---|---|---|")
    for label, own in zip(LABELS, ranks(args.data_sets, args.seed, args.untyped).T, strict=True):
        counts = np.bincount(own * BINS // (KEPT + 1), minlength=BINS)
        print(f"| {label} | {' '.join(map(str, counts))} | {chisquare(counts).pvalue:.2g} |")


if __name__ == "__main__":
    main()
