"""A user's script, which `make lint` gives to mypy and nothing runs. A lazy name that mypy took for `Any` fails."""

# mypy: warn-unused-ignores
from typing import assert_type

import gwjax


def analyse(path: str) -> None:
    clusters = assert_type(gwjax.read_clusters(path, breaks=[20]), gwjax.Clusters)
    assert_type(gwjax.read_evidence(path)[0], gwjax.Evidence)
    assert_type(gwjax.read_contacts("contacts.csv", clusters.types, contactor="rows"), gwjax.Contacts)
    study = assert_type(gwjax.load_study(gwjax.datasets.mers()), gwjax.Study)
    assert_type(study.sources[0], gwjax.Source)
    assert_type(gwjax.Study(clusters).clusters, gwjax.Clusters)
    fit = assert_type(gwjax.fit(study), gwjax.Fit)
    assert_type(fit.parameters["R"], gwjax.Interval)
    assert_type(gwjax.assess_risk(fit), gwjax.Risk)
    law = gwjax.NegativeMultinomial([[0.5]], dispersion=0.3)
    assert_type(gwjax.final_size_estimate(law, [0], [[3]]), gwjax.Estimate)


def mistakes(fit: gwjax.Fit) -> None:
    gwjax.fit_nutz([1, 2])  # type: ignore[attr-defined]
    gwjax.fit([1, 2], mle="yes")  # type: ignore[arg-type]
    gwjax.fit([1, 2], sentinal=0.1)  # type: ignore[call-arg]
    gwjax.fit([1, 2], chains="four")  # type: ignore[arg-type]
    print(fit.parameters["R"].median)  # type: ignore[attr-defined]
