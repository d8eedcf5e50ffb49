"""A NumPyro model written by hand around `gwjax.FinalSize`: did control measures lower R?

Two periods share k and the pattern of contacts, as `gwjax fit --by period` would have them. This script, a start for
models that no formula can state, simulates both periods and fits them: `python numpyro_model.py`.
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import gwjax

CONTACTS = np.array([[3.0, 1.0], [1.0, 2.0]])
INDEX_PROBS = np.array([0.3, 0.7])
TRUTH = {"R": 0.6, "remaining": 0.5, "k": 0.5}


def final_sizes(R, remaining, k):
    """Each period's distribution of a cluster's counts. Control leaves a share `remaining` of transmission."""
    return {
        period: gwjax.FinalSize(gwjax.NegativeMultinomial(gwjax.mean_matrix(r, CONTACTS), k), INDEX_PROBS)
        for period, r in {"before": R, "after": R * remaining}.items()
    }


def model(counts):
    R = numpyro.sample("R", dist.LogNormal(0, 1))
    remaining = numpyro.sample("remaining", dist.LogNormal(0, 1))
    k = numpyro.sample("k", dist.LogNormal(0, 2))
    for period, distribution in final_sizes(R, remaining, k).items():
        with numpyro.plate(f"clusters {period}", len(counts[period])):
            numpyro.sample(period, distribution, obs=counts[period])


def sample_posterior():
    *period_keys, chain_key = jax.random.split(jax.random.key(1), 3)
    # The counts set the compiled shapes, so they are NumPy arrays and not traced.
    counts = {
        period: np.asarray(distribution.sample(key, (200,)))
        for key, (period, distribution) in zip(period_keys, final_sizes(**TRUTH).items(), strict=True)
    }
    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=500, num_chains=2)
    mcmc.run(chain_key, counts)
    return mcmc


if __name__ == "__main__":
    gwjax.configure()
    sample_posterior().print_summary(prob=0.95)
    print("The truth:", TRUTH)
