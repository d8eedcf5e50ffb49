"""Whole fits to tracing data and to clusters of identical sequences."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import gwjax
from gwjax.cli import main
from gwjax.datasets import models_folder

COUNTS = "secondary_cases,count\n0,40\n1,8\n2,3\n6,1\n"


def assert_covers(fit, **truth):
    for name, value in truth.items():
        assert fit.parameters[name].lower < value < fit.parameters[name].upper, name


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "infector,infectee,cluster\np1,p2,1\np1,p3,1\np4,p5,2\np6,p7,3\np7,p8,3\n",
            {"clusters": 3, "cases": 8},
        ),
        ("from,to\n1,2\n1,3\n4,5\n6,7\n", {"clusters": 3, "cases": 7, "min_size": [2]}),
        ("case id,infector\nP1,\nP2,P1\nP3,P1\nP4,\n", {"clusters": 2, "cases": 4, "largest": 3}),
        (COUNTS, {"cases": 52, "secondary_cases": 20}),
    ],
)
def test_check_counts_them_with_no_options(saved, capsys, content, expected):
    assert main(["check", "--json", str(saved(content))]) == 0
    assert expected.items() <= json.loads(capsys.readouterr().out).items()


def test_breaks_reach_every_file_that_has_ages(tmp_path):
    (tmp_path / "pairs.csv").write_text("from,to,from_age,to_age\na,b,40,5\n")
    (tmp_path / "counts.csv").write_text("secondary_0-19,secondary_20+\n0,0\n1,2\n")
    study = gwjax.load_study([tmp_path / "pairs.csv", tmp_path / "counts.csv"], breaks=[20])
    assert [source.table.cases_by_label.sum(axis=0).tolist() for source in study.sources] == [
        [1, 1, 0],
        [1, 2, 0],
    ]


def test_trees_under_partial_detection_are_refused_with_a_remedy_that_works():
    with pytest.raises(gwjax.InputError, match="--no-links"):
        gwjax.load_study(models_folder() / "tracing.toml", detection=0.5)
    assert (
        gwjax.load_study(models_folder() / "tracing.toml", detection=0.5, links=False).clusters.n_cases == 237
    )


@pytest.mark.slow
def test_secondary_cases_have_the_negative_binomial_maximum(saved):
    def loss(point):
        R, k = np.exp(point)
        return -stats.nbinom.logpmf([0, 1, 2, 6], k, k / (k + R)) @ [40, 8, 3, 1]

    best = minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-10)
    fit = gwjax.fit_mle(gwjax.load_study(saved(COUNTS)))
    assert [fit.parameters[name].estimate for name in "Rk"] == pytest.approx(
        [20 / 52, np.exp(best.x[1])], rel=1e-4
    )
    assert fit.log_likelihood == pytest.approx(-best.fun)


@pytest.mark.slow
def test_all_kinds_together_recover_each_groups_R():
    tables = []
    for seed, (period, R) in enumerate({"before": 0.8, "after": 0.4}.items()):
        law = gwjax.NegativeMultinomial(gwjax.mean_matrix(R, np.ones((2, 2))), 0.4)
        recording = {"seed": seed, "hide_types": 0.1}
        simulated = [
            *gwjax.simulate_trees(law, 150, [0.3, 0.7], min_size=2, max_size=12, **recording),
            gwjax.simulate_secondary_cases(law, 200, [0.5, 0.5], zero_truncated=True, **recording),
            gwjax.simulate_chain_lengths(law, 200, [0.3, 0.7], max_generations=5, **recording),
        ]
        tables += [table.replace(covariates={"period": period}) for table in simulated]
    fit = gwjax.fit_mle(gwjax.Study(tables, by="period"))
    assert_covers(fit, **{"R[period=before]": 0.8, "R[period=after]": 0.4, "k": 0.4})


@pytest.mark.slow
def test_clusters_of_identical_sequences_give_the_R_of_all_transmission():
    """An epidemic grows with R = 1.2. Each case mutates with chance 0.4 and is sequenced with 0.5."""
    rng, sequence, sequences = np.random.default_rng(0), np.arange(2000), []
    for generation in range(25):
        sequences.append(sequence)
        sequence = np.repeat(sequence, rng.negative_binomial(0.3, 0.3 / 1.5, len(sequence)))
        mutates = rng.random(len(sequence)) < 0.4
        # A sequence that arises late may not have died out by the end, so only the early ones are kept.
        sequence[mutates] = 10**6 * (generation + 1) + np.arange(mutates.sum())
        sequence = sequence[sequence < 6 * 10**6]
    cases = np.concatenate(sequences)
    _, sizes = np.unique(cases[rng.random(len(cases)) < 0.5], return_counts=True)
    fit = gwjax.fit_mle(gwjax.load_study(sizes, same_sequence=0.6, detection=0.5))
    assert_covers(fit, R=1.2, k=0.3)
    assert fit.parameters["R"].lower > 1.1
