"""A study in plain words: what it holds, what was decided for the user, and what looks doubtful."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gwjax.data.clusters import UNTYPED, Clusters
from gwjax.study.parameters import Parameter
from gwjax.study.priors import describe_object
from gwjax.study.settings import CHOICES
from gwjax.study.storage import store_number

if TYPE_CHECKING:
    from gwjax.study.study import Study

_MIXING = {
    "contacts": "by a contact matrix",
    "proportionate": "proportionate (each type takes the same share of every type's offspring)",
    "skeleton": "the two-type skeleton (R, a, p)",
    "free": "a free mean matrix, from which R follows",
}
_EFFECT = {"bounded": "estimated, at most that of", "free": "estimated, relative to"}


def tally(clusters: Clusters) -> dict[str, Any]:
    """The totals by which a reader can tell that the data were read as meant."""
    weights = clusters.frequency

    def by_type(typed: Any, untyped: Any) -> dict[str, int]:
        totals = dict(zip(clusters.types, (weights @ typed).tolist(), strict=True))
        return {**totals, UNTYPED: int(weights @ untyped)}

    return {
        "clusters": clusters.n_clusters,
        "cases": clusters.n_cases,
        "largest": int(clusters.sizes.max()),
        "types": list(clusters.types),
        "cases_by_type": by_type(clusters.counts, clusters.untyped),
        "index_cases": int(weights @ clusters.seeds),
        "index_cases_by_type": by_type(clusters.index_counts, clusters.untyped_index),
        "unidentified_index_cases": int(weights @ clusters.unidentified_index),
        "censored": int(weights @ clusters.censored),
        "major": int(weights @ clusters.major),
        "min_size": np.unique(clusters.min_size).tolist(),
    }


def lines(study: "Study") -> list[str]:
    estimated = [each for each in study.parameters if each.fixed is None]
    fixed = [each for each in study.parameters if each.fixed is not None]
    stated = {
        **_data(study),
        **_model(study),
        "Observation": "; ".join(_observation(study)),
        "Priors": "; ".join(f"{each.label} ~ {describe_object(each.prior)}" for each in estimated),
        "Fixed": "; ".join(f"{each.label} = {_value(each)}" for each in fixed),
        "Method": study.method,
    }
    return [f"{topic}: {text}" for topic, text in stated.items() if text]


def summary(study: "Study") -> dict[str, Any]:
    """What `lines` says, with the notes and warnings, as values that JSON can hold."""
    matrix = study.contact_matrix
    settings = (*CHOICES, "reference", "contactor", "detection", "condition_on_extinction")
    return {
        "name": study.name,
        **tally(study.clusters),
        "model": {name: getattr(study, name) for name in settings},
        "contact_matrix": None if matrix is None else matrix.tolist(),
        "parameters": {
            each.label: {"prior": describe_object(each.prior)}
            if each.fixed is None
            else {"fixed": store_number(each.fixed)}
            for each in study.parameters
        },
        "notes": list(study.notes),
        "warnings": list(study.warnings),
    }


def model_notes(study: "Study") -> Iterator[str]:
    clusters, several = study.clusters, len(study.types) > 1
    if several and study.offspring is None and study.contacts is None and study.arguments()["mixing"] is None:
        estimated = "share of new cases" + " and infectiousness" * (study.infectiousness != "equal")
        yield (
            f"There is no contact matrix, so proportionate mixing is assumed, and each type's {estimated} "
            "estimated. To use a matrix, give contacts and contactor."
        )
    if study.contacts and (study.offspring or study.mixing != "contacts"):
        instead = "a custom offspring law" if study.offspring else f"mixing {study.mixing!r}"
        yield f"The contact matrix is not used with {instead}."
    if several and study.partial_detection and (clusters.index_counts.any() or clusters.untyped_index.any()):
        yield (
            "The recorded index types are ignored: when cases go unseen, the first case detected need not "
            "be the index case."
        )


def model_warnings(study: "Study") -> Iterator[str]:
    if len(study.types) > 1:
        for name, cases in zip(study.types, study.clusters.counts.sum(axis=0), strict=True):
            if cases == 0:
                yield (
                    f"No case is known to be of type {name!r}, so the data say little about that type. "
                    "Check how the types were read, or merge it with another."
                )


def _data(study: "Study") -> dict[str, str]:
    totals, several = tally(study.clusters), len(study.types) > 1
    sizes = f"{_count(totals['clusters'], 'cluster')}, {_count(totals['cases'], 'case')}"
    cases = [(name, n) for name, n in totals["cases_by_type"].items() if n or name != UNTYPED]
    index = {**totals["index_cases_by_type"], "not identified": totals["unidentified_index_cases"]}
    seeds = f"{totals['index_cases']:,}" if totals["index_cases"] > totals["clusters"] else ""
    return {
        "Data": f"{sizes}, largest {totals['largest']:,}",
        "Cases by type": _amounts(cases) if several else "",
        "Index cases": _amounts((name, n) for name, n in index.items() if n) if several else seeds,
    }


def _model(study: "Study") -> dict[str, str]:
    if study.offspring is not None:
        return {"Offspring": f"custom ({describe_object(study.offspring)})"}
    law = study.family.replace("_", " ").replace("poisson", "Poisson")
    if len(study.types) == 1:
        return {"Offspring": "negative binomial" if "negative" in law else law}
    if "negative" in law:
        law += ", one k per type" if study.dispersion == "per_type" else ", one k for all types"
    stated = {"Offspring": law, "Mixing": _MIXING[str(study.mixing)]}
    if study.mixing == "contacts":
        stated["Mixing"] += f", whose {study.contactor} are the person making contact"
        for name, row in zip(study.types, study.contacts.matrix, strict=True):
            pairs = zip(row, study.types, strict=True)
            stated[f"Contacts per person ({name})"] = ", ".join(f"{n:.4g} with {other}" for n, other in pairs)
    for name in ("susceptibility", "infectiousness"):
        if (kind := getattr(study, name)) != "equal":
            stated[name.capitalize()] = f"{_EFFECT[kind]} {study.reference}"
    return stated


def _observation(study: "Study") -> Iterator[str]:
    totals = tally(study.clusters)
    yield "some cases go undetected" if study.partial_detection else "every case is detected"
    least, most = totals["min_size"][0], totals["min_size"][-1]
    if most > 1:
        yield f"clusters are recorded from size {least}" + f" to {most}, by cluster" * (most > least)
    if totals["censored"]:
        yield f"{_count(totals['censored'], 'cluster')} censored (at least as large as given)"
    if totals["major"]:
        yield _count(totals["major"], "major outbreak")
    if len(study.types) > 1 and totals["cases_by_type"][UNTYPED]:
        yield f"untyped cases are summed over, {study.untyped}"
    if study.condition_on_extinction:
        yield "conditioned on extinction"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _amounts(amounts: Iterable[tuple[str, int]]) -> str:
    # The name comes first, because "8 0-19" is hard to read.
    return ", ".join(f"{name}: {number:,}" for name, number in amounts)


def _value(parameter: Parameter) -> str:
    if isinstance(parameter.fixed, tuple):
        return f"({', '.join(f'{each:g}' for each in parameter.fixed)})"
    return f"{parameter.fixed:g}"
