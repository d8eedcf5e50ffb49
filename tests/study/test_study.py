import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest

from gwjax import Clusters, InputError, Study
from gwjax.study import Parameter, Prior

ONE = Clusters([1, 1, 2, 5])
TWO = Clusters([[0, 3], [1, 2]], ["child", "adult"], index=["adult", "child"])
THREE = Clusters([[1, 1, 1]], ["a", "b", "c"])
CONTACTS = {"contacts": [[4.3, 3.0], [1.3, 2.7]], "contactor": "columns"}


def estimated(study):
    return {each.label: str(each.prior) for each in study.parameters if each.fixed is None}


def fixed(study):
    return {each.label: each.fixed for each in study.parameters if each.prior is None}


def test_one_type_has_only_r_and_k():
    study = Study(ONE, family="negative_binomial", dispersion="per_type")
    assert study.family == "negative_multinomial"
    assert study.parameters == (
        Parameter("R", (), "positive", Prior("lognormal", (0, 1))),
        Parameter("k", (), "positive", Prior("lognormal", (0, 2))),
    )
    assert study.notes == study.warnings == ()


@pytest.mark.parametrize(
    ("settings", "labels"),
    [
        ({}, "R k infectiousness[adult] share"),
        ({"family": "poisson", "infectiousness": "equal"}, "R share"),
        (CONTACTS, "R k susceptibility[adult]"),
        ({**CONTACTS, "reference": "Adult"}, "R k susceptibility[child]"),
        ({**CONTACTS, "susceptibility": "equal", "infectiousness": "bounded"}, "R k infectiousness[adult]"),
        ({"mixing": "skeleton", "dispersion": "per_type"}, "R k[child] k[adult] a p"),
        (
            {"mixing": "free", "family": "geometric"},
            "mean[child,child] mean[child,adult] mean[adult,child] mean[adult,adult]",
        ),
    ],
)
def test_each_model_has_its_parameters(settings, labels):
    study = Study(TWO, **settings)
    assert list(estimated(study)) == [*labels.split(), "index_probs"]
    assert all((each.prior is None) != (each.fixed is None) for each in study.parameters)


def test_default_priors_and_the_reference():
    study = Study(TWO, **CONTACTS, susceptibility="bounded", infectiousness="free")
    assert estimated(study) == {
        "R": "lognormal(0, 1)",
        "k": "lognormal(0, 2)",
        "susceptibility[adult]": "logitnormal(0, 5)",
        "infectiousness[adult]": "lognormal(0, 1)",
        "index_probs": "dirichlet(1)",
    }
    assert fixed(study) == {"susceptibility[child]": 1, "infectiousness[child]": 1}


def test_the_contact_matrix_has_the_contactor_in_its_rows():
    study = Study(TWO, **CONTACTS)
    assert study.contact_matrix.tolist() == [[4.3, 1.3], [3.0, 2.7]]
    assert study.replace(contactor="rows").contact_matrix.tolist() == CONTACTS["contacts"]


def test_assuming_proportionate_mixing_is_noted():
    assert "proportionate mixing is assumed" in Study(TWO).notes[0]
    assert Study(TWO, mixing="proportionate").notes == ()


def test_a_label_beats_a_name():
    study = Study(TWO, mixing="free", priors={"mean": "gamma(2, 4)"}, fixed={"mean[child, adult]": 0})
    assert fixed(study) == {"mean[child,adult]": 0}
    assert estimated(study)["mean[adult,child]"] == "gamma(2, 4)"


def test_values_by_list_and_by_table():
    study = Study(
        TWO,
        **CONTACTS,
        dispersion="per_type",
        detection={"adult": 0.9, "child": 0.5},
        fixed={"k": {"adult": math.inf}, "susceptibility": np.array([1, 0]), "index_probs": [0.25, 0.75]},
    )
    assert fixed(study) == {
        "k[adult]": math.inf,
        "susceptibility[child]": 1,
        "susceptibility[adult]": 0,
        "index_probs": (0.25, 0.75),
        "detection[child]": 0.5,
        "detection[adult]": 0.9,
    }


def test_partial_detection_ignores_index_types_and_says_so():
    assert any("index types are ignored" in note for note in Study(TWO, detection=0.5).notes)
    assert not any("index types" in note for note in Study(TWO, detection=1).notes)
    study = Study(TWO, detection="estimated_per_type", priors={"detection": "beta(8, 2)"})
    assert estimated(study)["detection[child]"] == "beta(8, 2)"
    assert study.partial_detection


def test_seeds_may_exceed_the_size_only_if_cases_are_hidden():
    clusters = Clusters([4, 2], seeds=[1, 3])
    with pytest.raises(InputError, match=r"row 2 \(size 2\) has .*3 seeds"):
        Study(clusters)
    Study(clusters, detection=0.5)
    Study(clusters.replace(censored=[False, True]))


def test_a_type_without_cases_is_a_warning():
    assert "'child'" in Study(Clusters([[0, 3]], ["child", "adult"])).warnings[0]


@pytest.mark.parametrize(
    ("clusters", "settings", "message"),
    [
        ([1, 2], {}, "load_study"),
        (ONE, {"family": "poison"}, "Did you mean 'poisson'"),
        (ONE, {"family": "poisson", "fixed": {"k": 1}}, "does not estimate"),
        (ONE, {"fixed": {"r": 1}}, "Did you mean 'R'"),
        (ONE, {"fixed": {"k": 0}}, "k is fixed at 0.0; it must be above 0"),
        (ONE, {"fixed": {"R": math.inf}}, "finite"),
        (ONE, {"fixed": {"k": math.nan}}, "must be a number"),
        (ONE, {"fixed": {"k": 1}, "priors": {"k": "gamma(1, 1)"}}, "both a prior and a fixed value"),
        (ONE, {"priors": {"k": 1}}, "under fixed"),
        (ONE, {"priors": {"R": "normal(1, 1)"}}, "does not suit R"),
        (ONE, {"priors": {"R": "uniform(-1, 1)"}}, "narrow its limits"),
        (ONE, {"detection": 80}, "at most 1"),
        (ONE, {"detection": "estimated"}, "no default prior"),
        (ONE, {"detection": 0.5, "priors": {"detection": "beta(1, 1)"}}, "use detection 'estimated'"),
        (ONE, {"chains": 0}, "chains is 0"),
        (ONE, {"draws": 10.5}, "whole number"),
        (ONE, {"target_accept": 1}, "between 0 and 1"),
        (ONE, {"condition_on_extinction": "no"}, "true or false"),
        (ONE, {"offspring": lambda rate: None}, "missing a required.*'rate'"),
        (TWO, {"fixed": {"share": 0.5}}, "a probability per type"),
        (ONE, {"offspring": "poisson"}, "set family"),
        (ONE.replace(major=[0, 0, 0, 1]), {"condition_on_extinction": True}, "row 4 .* major outbreak"),
        (TWO, {"contacts": CONTACTS["contacts"]}, "no default"),
        (TWO, {"contactor": "rows"}, "without a contact matrix"),
        (TWO, {"mixing": "contacts"}, "no matrix"),
        (TWO, {"contacts": [[0, 2.5], [0, 0]], "contactor": "rows"}, "R is 0"),
        (TWO, {"susceptibility": "free"}, "no separate susceptibility"),
        (TWO, {"reference": "adults"}, "Did you mean 'adult'"),
        (TWO, {"detection": [0.5]}, "one value for each type"),
        (TWO, {"detection": {"child": 0.5}}, "no value for adult"),
        (TWO, {"family": "poisson", "dispersion": "per_type"}, "has no k"),
        (TWO, {"fixed": {"index_probs": [0.5, 0.6]}}, "sum to 1"),
        (TWO, {"fixed": {"infectiousness[child]": 2}}, "reference type"),
        (TWO, {"fixed": {"infectiousness[adlt]": 2}}, r"Did you mean 'infectiousness\[adult\]'"),
        (TWO, {"infectiousness": "bounded", "fixed": {"infectiousness": 2}}, "from 0 to 1"),
        (TWO, {"mixing": "free", "fixed": {"mean": -1}}, "0 or more"),
        (TWO, {"priors": {"share": "dirichlet(1, 2, 3)"}}, "each of the 2 types"),
        (THREE, {"mixing": "skeleton"}, "two types"),
    ],
)
def test_bad_settings_are_named(clusters, settings, message):
    with pytest.raises(InputError, match=message):
        Study(clusters, **settings)


def test_a_study_is_frozen_but_can_be_copied():
    study = Study(TWO, **CONTACTS, fixed={"k": 1})
    with pytest.raises(dataclasses.FrozenInstanceError):
        study.seed = 1
    with pytest.raises(TypeError):
        study.fixed["k"] = 2
    for twin in (copy.deepcopy(study), pickle.loads(pickle.dumps(study))):
        assert twin.to_json() == study.to_json()


def test_replace_works_defaults_out_again():
    study = Study(TWO).replace(**CONTACTS)
    assert (study.mixing, study.susceptibility, study.infectiousness) == ("contacts", "free", "equal")
    assert study.replace(contacts=None).parameters == Study(TWO).parameters


def test_replace_drops_what_it_makes_void():
    priors = {"k": "gamma(2, 1)", "susceptibility": "beta(2, 2)", "R": "exponential(1)"}
    study = Study(TWO, **CONTACTS, susceptibility="bounded", dispersion="per_type", priors=priors)
    assert list(study.replace(fixed={"k": 1}).priors) == ["susceptibility", "R"]
    assert list(study.replace(family="poisson", mixing="skeleton").priors) == ["R"]
    with pytest.raises(InputError, match="needs a contactor"):
        study.replace(contacts=[[1, 2], [3, 4]])
    with pytest.raises(InputError, match="Did you mean 'family'"):
        study.replace(famly="poisson")


def test_a_custom_law_takes_its_parameters_from_priors_and_fixed():
    priors = {"rate": "gamma(2, 1)", "share": "beta(1, 1)", "shift": "normal(0, 1)", "top": "uniform(0, 5)"}
    study = Study(TWO, offspring=lambda **_: None, priors=priors, fixed={"size": -4}, detection=0.5)
    assert {each.label: each.support for each in study.parameters} == {
        "rate": "positive",
        "share": "unit",
        "shift": "real",
        "top": "positive",
        "size": "real",
        "index_probs": "simplex",
        "detection": "unit",
    }
    assert fixed(study.replace(fixed={"share": 0.5})) == {"share": 0.5, "detection": 0.5}


@pytest.mark.parametrize(
    ("clusters", "is_noted"),
    [
        (Clusters([1, 4, 10, 173]), True),
        (Clusters([1, 4, 10, 173], censored=[False, False, False, True]), False),
        (Clusters([1, 4, 10, 173], seeds=[1, 1, 1, 150]), False),
        (Clusters([1, 4, 10, 173], frequency=[300, 1, 1, 1]), False),
        (Clusters([1, 30]), False),
    ],
)
def test_a_large_ended_cluster_that_decides_R_is_noted(clusters, is_noted):
    assert ("One cluster has 173 of the 188 cases" in " ".join(Study(clusters).notes)) == is_noted
    assert ("--censor-at" in " ".join(Study(clusters).notes)) == is_noted
