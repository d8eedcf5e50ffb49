"""The MERS likelihood over a grid of R and k, shared among several hosts.

Start it once on each host, changing only --process. For two hosts, of which the first is called host0:

    python several_hosts.py --coordinator host0:7811 --processes 2 --process 0
    python several_hosts.py --coordinator host0:7811 --processes 2 --process 1

JAX's connections are neither authenticated nor encrypted, so use a network that you trust.
"""

import argparse

import jax
import numpy as np

import gwjax

CONTACTS = np.array([[4.3, 1.3], [3.0, 2.7]])
CLUSTERS = gwjax.datasets.mers()


def log_likelihood(point):
    offspring = gwjax.NegativeMultinomial(gwjax.mean_matrix(point["R"], CONTACTS), point["k"])
    return gwjax.log_likelihood(offspring, CLUSTERS, [0.05, 0.95])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--coordinator", required=True, metavar="HOST:PORT", help="where process 0 listens")
    parser.add_argument("--processes", required=True, type=int, help="how many there are")
    parser.add_argument("--process", required=True, type=int, help="which this is, from 0")
    parser.add_argument("--side", type=int, default=300, help="grid points along each axis")
    parser.add_argument("--out", default="surface.npz", help="where process 0 saves the result")
    args = parser.parse_args()

    gwjax.configure()
    jax.distributed.initialize(
        args.coordinator,
        args.processes,
        args.process,
        coordinator_bind_address=args.coordinator,  # JAX would otherwise listen on every interface
        cluster_detection_method="deactivate",
    )

    # Every process passes the whole batch, computes its own share, and gets the whole result.
    r, k = np.meshgrid(np.geomspace(0.2, 2, args.side), np.geomspace(0.05, 20, args.side))
    points = {"R": r.ravel(), "k": k.ravel()}
    surface = gwjax.batch_evaluate(log_likelihood, points)

    best = surface.argmax()
    print(
        f"{surface.size} points on {jax.device_count()} devices of {jax.process_count()} processes: "
        f"the highest is {surface[best]:.3f}, at R = {r.flat[best]:.2f} and k = {k.flat[best]:.2f}"
    )
    if jax.process_index() == 0:
        np.savez(args.out, log_likelihood=surface, **points)


if __name__ == "__main__":
    main()
