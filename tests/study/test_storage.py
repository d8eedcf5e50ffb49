import copy
import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from gwjax import Clusters, InputError, Study, load_study, read_contacts
from gwjax.study import Source

VERSION_1 = Path(__file__).with_name("version_1.json").read_text(encoding="utf-8")


def test_json_loses_nothing():
    clusters = Clusters(
        [[0, 3], [1, 2]],
        ["0-19", "20+"],
        index=["untyped", None],
        untyped=[1, 0],
        frequency=2,
        censored=[False, True],
        labels=["Zürich", "B"],
        notes=["a note"],
        warnings=["a doubt"],
    )
    contacts = read_contacts(
        np.ones((3, 3)) / 3,
        clusters.types,
        contactor="columns",
        contact_bands=["0-19", "20-59", "60+"],
        population=[10, 11, 12],
    )
    study = Study(
        clusters,
        contacts=contacts,
        detection=[0.5, 1],
        priors={"R": "gamma(0.1234567890123, 3)"},
        fixed={"k": math.inf, "index_probs": [0.1, 0.9]},
        seed=7,
    )
    text = study.to_json()
    assert "Infinity" not in text
    loaded = Study.from_json(text)
    assert loaded.to_json() == text
    for name in ("parameters", "contacts", "notes", "warnings", "detection", "seed", "is_runnable"):
        assert getattr(loaded, name) == getattr(study, name)
    assert loaded.clusters.labels == ["Zürich", "B"]
    for name, column in clusters.columns().items():
        np.testing.assert_array_equal(getattr(loaded.clusters, name), column)


def test_python_objects_are_described_and_can_be_supplied_again():
    def household(rate):
        return rate

    prior = SimpleNamespace(log_prob=abs, support=SimpleNamespace(lower_bound=0))
    loaded = Study.from_json(Study(Clusters([1, 2]), offspring=household, priors={"rate": prior}).to_json())
    assert [(each.label, each.support) for each in loaded.parameters] == [("rate", "positive")]
    assert "Offspring: custom (household)" in loaded.describe()
    assert not loaded.is_runnable
    with pytest.raises(InputError, match="household, which cannot be stored"):
        loaded.offspring(rate=1)
    assert Study.from_json(loaded.to_json()).parameters == loaded.parameters
    assert load_study(loaded, offspring=household, priors={"rate": prior}).is_runnable


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), (json.dumps({"version": 4}), "upgrade"), ('{"version": 1}', "not a study")],
)
def test_other_json_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Study.from_json(text)


def test_a_study_stored_by_the_first_release_opens_whole():
    study = Study.from_json(VERSION_1)
    old, new = json.loads(VERSION_1), json.loads(study.to_json())
    assert {name: new[name] for name in old.keys() - {"version", "clusters"}}.items() <= old.items()
    for name, column in study.clusters.columns().items():
        assert (column == old["clusters"].get(name, column)).all()
    assert Study.from_json(study.to_json()).to_dict() == study.to_dict()
    assert study.clusters.counts.tolist() == [[0, 3], [1, 2], [2, 9]]
    assert study.contact_matrix.tolist() == [[6, 3], [1.5, 6]]
    assert (study.detection, study.fixed["k[20+]"], study.seed) == ((0.5, 1), math.inf, 7)
    assert study.sources[0].observation.detail is None


def test_several_sources_and_later_settings_are_saved():
    early = Clusters([1, 2, 5], covariates={"region": ["n", "s", "n"]}, period=["2020-01-01", "2020-02-01"])
    sources = [Source("early", early, {"detection": 0.5}), Source("late", Clusters([3]))]
    study = Study(sources, title="Both", sampler="nuts", max_hours=math.inf, inputs=["private/cases.csv"])
    text = study.to_json()
    assert json.loads(text)["version"] == 3
    assert "private" not in text
    loaded = Study.from_json(text)
    assert loaded.to_json() == text
    assert loaded.to_dict() == study.to_dict()
    assert [source.detection for source in loaded.sources] == [0.5, None]


def test_a_setting_from_a_later_release_is_not_ignored():
    with pytest.raises(InputError, match=r"'novel'.*upgrade"):
        Study.from_json(json.dumps(json.loads(VERSION_1) | {"novel": 1}))


def test_a_saved_study_keeps_the_detail_at_which_it_was_fitted():
    study = Study(Clusters([[1, 0, 0, 0], [2, 1, 0, 0], [40, 50, 60, 36]]), mixing="free")
    detail = study.sources[0].observation.detail
    assert detail is not None and study.to_dict()["detail"] == detail
    assert any(
        line.startswith(f"Detail: clusters of over {detail} cases (1 of 3)") for line in study.describe()
    )
    assert any("row 3, of 186" in note for note in study.notes)

    stored = json.loads(study.to_json())
    stored["sources"][0]["detail"] = 7
    loaded = Study.from_json(json.dumps(stored))
    priors = {"k": "gamma(2, 2)"}
    for same in (
        loaded,
        copy.deepcopy(loaded),
        loaded.replace(priors=priors),
        load_study(loaded, priors=priors),
    ):
        assert same.sources[0].observation.detail == same.workload.detail == 7
    assert loaded.replace(detail="auto").sources[0].observation.detail == detail
