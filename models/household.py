"""An offspring distribution with no closed form for its final size: transmission at home and in the community.

Each case infects each of the other people at home with probability `attack`, and a negative multinomial number
of people outside. This script simulates clusters from it and fits them: `python household.py [--nuts]`.
"""

import sys

import jax.numpy as jnp
import numpy as np

import gwjax

TYPES = ("child", "adult")
# Rows are the case's type. At home a child has one sibling and two parents; an adult, two children and a partner.
HOUSEMATES = ((1, 2), (2, 1))
COMMUNITY = np.array([[0.9, 0.1], [0.1, 0.9]])
TRUTH = {"attack": 0.08, "community": 0.3, "k": 0.3}


def pgf(h, parameters):
    attack, community, k = parameters
    child, adult = 1 - attack * (1 - h)
    home = jnp.stack([child**children * adult**adults for children, adults in HOUSEMATES])
    # Written with log1p, this keeps its digits however large k is.
    outside = jnp.exp(-k * jnp.log1p(community * (COMMUNITY @ (1 - h)) / k))
    return home * outside


def household(attack, community, k):
    return gwjax.CustomOffspring(pgf, (attack, community, k), n_types=2)


def simulate_and_fit(fit):
    clusters = gwjax.simulate(household(**TRUTH), 300, [0.5, 0.5], types=TYPES, seed=1, max_size=12)
    priors = {"attack": "beta(1, 5)", "community": "lognormal(-1, 1)", "k": "lognormal(0, 1.5)"}
    return fit(clusters, offspring=household, priors=priors)


if __name__ == "__main__":
    gwjax.configure()
    print(simulate_and_fit(gwjax.fit_nuts if "--nuts" in sys.argv else gwjax.fit_mle))
    print("\nThe truth:", TRUTH)
