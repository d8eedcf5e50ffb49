"""Simulation-based calibration (Talts et al. 2018).

    python -m benchmarks.calibration [SCENARIO ...]

Parameters are drawn from the prior, data from the simulators, and the posterior from gwjax's own samplers. If the
three agree, the truth's rank among the posterior draws is uniform. So is the rank of its log-likelihood, which
also catches faults in how the parameters depend on each other (Modrak et al. 2023).
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

import gwjax
from gwjax.evidence.table import Evidence
from gwjax.inference.batch import take
from gwjax.inference.evaluator import Evaluated, Evaluator
from gwjax.inference.progress import Progress
from gwjax.inference.sampling import sample
from gwjax.model.model import Model
from gwjax.model.processes import process
from gwjax.offspring import Process
from gwjax.shapes import Floats

#: The process at the true parameters, and at these covariates.
Truth = Callable[[Mapping[str, object]], Process]

PRIORS = {"R": "lognormal(-0.5, 0.4)", "k": "lognormal(-0.5, 0.8)"}
SHORT_CHAINS = {"chains": 2, "warmup": 60, "draws": 150}
THINNING, BINS = 3, 10
SIX_TYPES, REGIONS = list("abcdef"), list("abcdefgh")


class Scenario(NamedTuple):
    #: Evidence of the right kinds and covariates, whatever its outcomes, from which the prior is known.
    example: Sequence[Evidence]
    simulate: Callable[[Truth, np.random.Generator], Sequence[Evidence]]
    settings: Mapping[str, object]
    sampler: Literal["nuts", "batch"] = "nuts"


def hidden_labels(types: list[str], clusters: int, **settings: object) -> Scenario:
    def simulate(truth: Truth, rng: np.random.Generator) -> list[Evidence]:
        law, index_probs, _ = truth({})
        return [
            gwjax.simulate(law, clusters, index_probs, seed=rng, types=types, hide_types=0.3, max_size=12)
        ]

    bands = np.arange(len(types))
    mixing = {"contacts": 0.5 + 3 * np.exp(-np.abs(bands[:, None] - bands)), "contactor": "rows"}
    priors = PRIORS | {"index_probs": "dirichlet(3)", "susceptibility": "lognormal(0, 0.5)"}
    example = gwjax.Clusters(np.ones((1, len(types)), int), types)
    return Scenario([example], simulate, {**mixing, "priors": priors, **settings})


def hierarchy() -> Scenario:
    def in_regions(laws: Sequence[gwjax.Offspring], rng: np.random.Generator) -> list[Evidence]:
        return [gwjax.simulate(laws, 15, seed=rng, max_size=10, covariates={"region": REGIONS})]

    return Scenario(
        in_regions([gwjax.Poisson(0.5)] * len(REGIONS), np.random.default_rng(0)),
        lambda truth, rng: in_regions([truth({"region": region}).offspring for region in REGIONS], rng),
        {"formula": "R ~ (1|region)", "priors": PRIORS},
    )


def mixed_evidence() -> Scenario:
    def traced(law: gwjax.Offspring, rng: np.random.Generator) -> list[Evidence]:
        return [
            *gwjax.simulate_trees(law, 20, seed=rng, min_size=2, hide_links=0.3, max_size=12),
            gwjax.simulate_secondary_cases(law, 20, seed=rng, zero_truncated=True, censor_at=6),
            gwjax.simulate_chain_lengths(law, 30, seed=rng, max_generations=6),
        ]

    example = traced(gwjax.Poisson(0.5), np.random.default_rng(0))
    return Scenario(example, lambda truth, rng: traced(truth({}).offspring, rng), {"priors": PRIORS})


SCENARIOS: dict[str, Callable[[], Scenario]] = {
    "six_types": lambda: hidden_labels(SIX_TYPES, 20, detail=3),
    "batch": lambda: hidden_labels(["child", "adult"], 60)._replace(sampler="batch"),
    "hierarchy": hierarchy,
    "mixed_evidence": mixed_evidence,
}
#: A likelihood that is wrong for its data, to show that the test can fail.
CONTROL = {
    "wrong_rule": lambda: hidden_labels(["child", "adult"], 60, untyped="unweighted")._replace(
        sampler="batch"
    )
}


def places(scenario: Scenario, count: int, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """For each simulated study: by label, the share of the posterior that lies below the truth."""
    settings = {**SHORT_CHAINS, **scenario.settings}
    prior = Model(gwjax.Study(scenario.example, **settings))
    for _ in range(count):
        drawn = prior.prior_values(rng, 1)
        values = {name: array[0] for name, array in drawn.items()}
        tables = scenario.simulate(lambda at, values=values: process(prior.study, values, at), rng)
        model = Model(gwjax.Study(tables, **settings))
        draws = sample(model, scenario.sampler, None, rng, Progress()).draws.evaluated
        truth = Evaluator(model)(model.points_at(drawn))
        below = _tested(model, take(draws, np.s_[:, ::THINNING]).reshape(-1)) < _tested(model, truth)
        labels = [*(quantity.label for quantity in model.quantities), "log-likelihood"]
        # A rank is spread evenly over its own interval, so that the result is uniform and not only its bins.
        shares = (below.sum(axis=0) + rng.random(len(labels))) / (len(below) + 1)
        yield dict(zip(labels, shares, strict=True))


def _tested(model: Model, evaluated: Evaluated) -> Floats:
    return np.column_stack([evaluated.quantities, evaluated.log_rows @ model.frequency])


def print_table(found: list[dict[str, float]]) -> None:
    print("| quantity | studies in each tenth of the posterior | p (chi-squared) |\n|---|---|---|")
    for label in found[0]:
        counts, _ = np.histogram([study[label] for study in found], BINS, (0, 1))
        print(
            f"| {label} | {' '.join(map(str, counts))} | {stats.chisquare(counts).pvalue:.2g} |", flush=True
        )


def main() -> None:
    known = SCENARIOS | CONTROL
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=f"any of: {', '.join(known)}")
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.scenarios) - set(known):
        parser.error(f"there is no scenario {unknown.pop()!r}; choose from {', '.join(known)}")
    gwjax.configure(cpu_devices=1)
    warnings.simplefilter("ignore", gwjax.DataWarning)  # small studies often lack a type
    for name in args.scenarios or SCENARIOS:
        started = time.process_time()
        found = list(places(known[name](), args.studies, np.random.default_rng(args.seed)))
        print(f"\n## {name} ({args.studies} studies, {time.process_time() - started:.0f} CPU seconds)\n")
        print_table(found)


if __name__ == "__main__":
    main()
