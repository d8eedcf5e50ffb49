"""What a maintainer can add: a kind of evidence with a parameter of its own, and an offspring family."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import gwjax
from gwjax.cli import main
from gwjax.model.model import Model
from gwjax.model.processes import ProcessModel, process
from gwjax.pytrees import pytree
from gwjax.study.families import FAMILIES, Family

pytestmark = pytest.mark.filterwarnings("ignore::gwjax.GwjaxWarning")


class Recalled(gwjax.Evidence):
    """Whether a case is known to have infected anyone. One who did remembers it with the chance `recall`."""

    kind, unit = "recalled", "case"

    def __init__(self, spread, types=("case",), **arguments):
        super().__init__(len(spread), types, **arguments)
        self.spread = self.whole_numbers("spread", spread, (len(self),), most=1)

    def columns(self):
        return {"spread": self.spread, "frequency": self.frequency}

    def outcomes(self):
        return gwjax.Outcomes("recalled spread", self.spread, np.zeros(len(self), bool))

    def default_priors(self):
        return {"recall": "beta(2, 2)"}


def chance_of_recall(process):
    return process.parameters["recall"] * -jnp.expm1(process.offspring.log_pgf(np.zeros(1))[0])


@pytree
class RecalledLikelihood(gwjax.Likelihood):
    kind = "recalled"
    spread: np.ndarray
    stratum: np.ndarray

    @classmethod
    def plan(cls, table, stratum, observation, situation):
        return cls(table.spread, stratum), {"closed form": len(table)}

    def evaluate(self, strata):
        chance = strata.gather(strata.map(chance_of_recall), self.stratum)
        log_p = jnp.log(jnp.where(self.spread, chance, 1 - chance))
        return gwjax.Estimate(log_p, jnp.full_like(log_p, 1e-15))

    @staticmethod
    def replicate(table, process, observation, rng):
        return Recalled(rng.random(table.frequency.sum()) < chance_of_recall(process), table.types)


RECALLED = Recalled(
    [0, 1, 0, 1], frequency=[80, 20, 60, 40], covariates={"asked": ["late", "late", "soon", "soon"]}
)
KNOWN_R = {"family": "geometric", "fixed": {"R": 1}}  # half of all cases infect someone


def test_a_kinds_parameter_takes_a_prior_or_a_value_and_stays_with_its_source():
    assert str(gwjax.Study(RECALLED, **KNOWN_R).parameters[-1].prior) == "beta(2, 2)"
    with pytest.raises(gwjax.InputError, match="does not suit recall"):
        gwjax.Study(RECALLED, priors={"recall": "gamma(1, 1)"})
    study = gwjax.Study([gwjax.Clusters([1, 2]), RECALLED], family="poisson", fixed={"recall": 1})
    values = Model(study).values_at(np.zeros(1))
    assert [process(study, values, source=number).parameters for number in (0, 1)] == [{}, {"recall": 1}]
    offspring, _, detection = changed = process(study, values, source=1)._replace(detection=0.5)
    assert (offspring.mean, detection, changed.parameters) == (1, 0.5, {"recall": 1})


@pytest.mark.slow
def test_a_kinds_parameter_is_estimated_by_group_saved_and_simulated(tmp_path):
    gwjax.fit(RECALLED, formula="recall ~ asked", mle=True, **KNOWN_R).save(tmp_path / "fit")
    fit = gwjax.load_fit(tmp_path / "fit")
    estimates = [fit.parameters[f"recall[asked={when}]"].estimate for when in ("late", "soon")]
    np.testing.assert_allclose(estimates, [0.4, 0.8], atol=1e-4)
    assert gwjax.predictive_check(fit).to_dict()


def test_a_table_with_periods_has_a_stratum_and_an_R_in_each():
    class Changing(Recalled):
        periods = ("start", "2025-12-01")

    table = Changing(**RECALLED.columns(), covariates=RECALLED.covariates)
    study = gwjax.Study(table, by="asked", family="poisson")
    labels = [quantity.label for quantity in study.structure.quantities]
    assert labels[:2] == ["R[asked=late,from=start]", "R[asked=late,from=2025-12-01]"]
    assert "R_ratio[from=2025-12-01]" in labels and study.arguments()["formulas"] == {"R": "asked"}
    values = {"R_centre": np.array(1.0), "R_log_ratio": np.log([2.0, 0.1])}
    R = ProcessModel.of_strata(study.structure, 0).varied(values)["R"][study.structure.stratum(0, table)]
    np.testing.assert_allclose(R / R[0, 0], [[1, 0.1], [1, 0.1], [2, 0.2], [2, 0.2]])


@pytest.mark.parametrize("family", [name for name in FAMILIES if FAMILIES[name].factors])
def test_a_family_in_numpy_is_the_same_as_in_jax(family):
    clusters = gwjax.Clusters([[1, 2, 1]], ["a", "b", "c"])
    study = gwjax.Study(
        clusters,
        family=family,
        contacts=np.arange(1, 10).reshape(3, 3),
        contactor="rows",
        infectiousness="free",
    )
    model, h = Model(study), np.array([0.2, 0.5, 0.9])
    values = model.values_at(np.linspace(0.5, -0.5, model.size))
    ours, theirs = (model.density.offspring(values, in_numpy) for in_numpy in (True, False))
    assert isinstance(ours.log_pgf(h), np.ndarray)
    np.testing.assert_allclose(ours.log_pgf(h), theirs.log_pgf(h), rtol=1e-12)
    np.testing.assert_allclose(ours.extinction_probability(), gwjax.extinction_probability(theirs), rtol=1e-9)


def log_pgf_of_pairs(h, mean, lone):
    return mean @ ((lone * h + (1 - lone) * h**2 - 1) / (2 - lone))


def test_a_change_of_family_drops_only_what_the_new_one_lacks(monkeypatch):
    pairs = Family(log_pgf_of_pairs, "clumped", {"lone": gwjax.Prior("uniform", (0, 1))})
    monkeypatch.setitem(FAMILIES, "pairs", pairs)
    clusters = gwjax.Clusters([[1, 2], [2, 0]] * 2, ["a", "b"], covariates={"place": ["x", "x", "y", "y"]})
    assert gwjax.Study(clusters, dispersion="per_type").replace(family="pairs").dispersion == "per_type"
    assert (
        not gwjax.Study(clusters, family="pairs", formula="lone ~ place").replace(family="poisson").formulas
    )
    assert (
        not gwjax.Study(clusters, early_generations=1, formula="k_early ~ place")
        .replace(family="poisson")
        .formulas
    )


@pytest.mark.slow
def test_a_family_that_is_declared_once_works_in_every_command(monkeypatch, tmp_path, capsys):
    def run(*words):
        main([str(word) for word in words])
        return capsys.readouterr().out

    monkeypatch.setitem(
        FAMILIES, "pairs", Family(log_pgf_of_pairs, "clumped", {"lone": gwjax.Prior("uniform", (0, 1))})
    )
    stated = ("--family", "pairs", "--R", 0.6, "--lone", 0.5)
    none = np.exp(-0.6 / 1.5)
    np.testing.assert_allclose(
        json.loads(run("pmf", *stated, "--json"))["pmf"][0][1:3], [none, 0.2 * none**2]
    )
    assert json.loads(run("risk", *stated, "--json"))
    (tmp_path / "sizes.csv").write_text(run("simulate", *stated, "-n", 300))
    assert "lone ~ uniform(0, 1)" in run("check", tmp_path / "sizes.csv", "--family", "pairs")
    fit = json.loads(
        run(
            "fit",
            tmp_path / "sizes.csv",
            "--family",
            "pairs",
            "--mle",
            "--json",
            "--out",
            tmp_path / "fit",
            "--no-report",
        )
    )
    assert fit["parameters"]["lone"]["lower"] < 0.5 < fit["parameters"]["lone"]["upper"]
    assert json.loads(run("risk", tmp_path / "fit", "--json"))
    dated = ("--serial-interval", "5,2", "--as-of", "2025-03-31")
    (tmp_path / "cases.csv").write_text(run("simulate", *stated, *dated, "-n", 5, "--days", 20))
    assert "lone = 0.5" in run("forecast", tmp_path / "cases.csv", *stated, *dated)
    assert "lone = 0.5" in run("power", *stated, "--clusters", 20, "--studies", 20)
    assert not Model(gwjax.load_fit(tmp_path / "fit").study).is_portable
