"""Which parameters a study's model has, and the prior or fixed value of each."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from gwjax.errors import InputError
from gwjax.study.outline import Outline
from gwjax.study.priors import Prior, Support, as_prior, check_prior, support_of
from gwjax.study.values import is_list, is_table, number, one_per_type, suggest, type_named

_FLAT_SIMPLEX = Prior("dirichlet", (1,))
_SIMPLEXES = ("index_probs", "share")
_AXES = ("chain", "draw", "type")
_NEEDS = {
    "R": "a mixing other than 'free', where R follows from the mean matrix",
    "k": "a negative binomial family",
    "susceptibility": "several types, a contact matrix, and susceptibility 'free' or 'bounded'",
    "infectiousness": "several types and infectiousness 'free' or 'bounded'",
    "share": "several types and mixing 'proportionate'",
    "a": "mixing 'skeleton'",
    "p": "mixing 'skeleton'",
    "mean": "mixing 'free'",
    "index_probs": "several types",
    "detection": "detection 'estimated' or 'estimated_per_type'",
}


@dataclass(frozen=True)
class Parameter:
    """One scalar of the model, or one simplex (`index_probs`, `share`), with a prior or a fixed value.

    Attributes:
        name: the name it shares with the other entries of its vector or matrix.
        element: the types that pick it out of those; empty for a scalar or a simplex.
        support: "positive", "unit", "real" or "simplex".
        prior: a `Prior` or a NumPyro distribution; None if it is fixed.
        fixed: its value, or for a simplex a probability per type; None if it is estimated.
    """

    name: str
    element: tuple[str, ...]
    support: Support
    prior: Any = None
    fixed: float | tuple[float, ...] | None = None

    @property
    def label(self) -> str:
        """Such as "R", "k[child]" or "mean[child,adult]"."""
        return _label(self.name, self.element)


class AbsentParameterError(InputError):
    """A prior or value for a parameter that other models leave free, but this one does not."""

    key: str


def name_in(key: str) -> str:
    """The "k" of "k[child]"."""
    return key.partition("[")[0]


def by_key(section: str, entries: Any, types: Sequence[str]) -> dict[str, Any]:
    """`priors` or `fixed` with one prior or value a key: lists and tables by type become labels."""
    if not isinstance(entries, Mapping):
        raise InputError(f"{section} is {entries!r}; it must be a table with an entry per parameter.")

    def flatten(name: str, element: tuple[str, ...], value: Any) -> Iterator[tuple[str, Any]]:
        key = _label(name, element)
        if name in _SIMPLEXES and section == "fixed" and (is_list(value) or is_table(value)):
            yield key, tuple(number(key, each) for each in one_per_type(key, value, types))
        elif is_table(value):
            for each, inner in dict(value).items():
                yield from flatten(name, (*element, type_named(key, each, types)), inner)
        elif is_list(value):
            for each, inner in zip(types, one_per_type(key, value, types), strict=True):
                yield from flatten(name, (*element, each), inner)
        else:
            yield (
                key,
                number(f"The fixed value of {key}", value) if section == "fixed" else as_prior(key, value),
            )

    return {
        key: each for name, value in entries.items() for key, each in flatten(str(name).strip(), (), value)
    }


def squeeze(key: str) -> str:
    """A key without the spaces that may be typed around its brackets and commas."""
    return re.sub(r"\s*([][,])\s*", r"\1", key)


def resolve_parameters(study: Outline) -> tuple[Parameter, ...]:
    """The model's parameters with the study's priors and fixed values. A label beats a bare name."""
    own = _custom(study, study.offspring) if study.offspring else _built_in(study)
    parameters = {squeeze(each.label): each for each in (*own, *_of_observation(study))}
    if both := {*map(squeeze, study.priors)} & {*map(squeeze, study.fixed)}:
        raise InputError(f"{min(both)} has both a prior and a fixed value; remove one of them.")

    defaults = list(parameters.values())
    for key in sorted([*study.priors, *study.fixed], key=lambda key: "[" in key):
        for target in _targets(key, study, defaults):
            if key in study.priors:
                check_prior(target.label, study.priors[key], target.support, len(study.types))
                changed = replace(target, prior=study.priors[key])
            else:
                changed = replace(target, prior=None, fixed=study.fixed[key])
                _check_range(changed)
            parameters[squeeze(target.label)] = changed

    for each in parameters.values():
        if each.prior is None and each.fixed is None:
            raise InputError(
                f"{each.label} is to be estimated, but cluster sizes say very little about it, so it has no "
                "default prior. Give one from outside evidence, such as detection = 'beta(8, 2)' under "
                "priors (--prior 'detection=beta(8,2)')."
            )
    return tuple(parameters.values())


def _built_in(study: Outline) -> Iterator[Parameter]:
    types = study.types
    if study.mixing != "free":
        yield Parameter("R", (), "positive", Prior("lognormal", (0, 1)))
    if study.family not in ("poisson", "geometric"):
        for element in product(types, repeat=study.dispersion == "per_type"):
            yield Parameter("k", element, "positive", Prior("lognormal", (0, 2)))
    for name in ("susceptibility", "infectiousness"):
        kind = getattr(study, name)
        for each in types if kind != "equal" else ():
            parameter = (
                Parameter(name, (each,), "unit", Prior("logitnormal", (0, 5)))
                if kind == "bounded"
                else Parameter(name, (each,), "positive", Prior("lognormal", (0, 1)))
            )
            yield replace(parameter, prior=None, fixed=1.0) if each == study.reference else parameter
    if study.mixing == "proportionate" and len(types) > 1:
        yield Parameter("share", (), "simplex", _FLAT_SIMPLEX)
    if study.mixing == "skeleton":
        for name in ("a", "p"):
            yield Parameter(name, (), "unit", Prior("uniform", (0, 1)))
    if study.mixing == "free":
        for element in product(types, repeat=2):
            yield Parameter("mean", element, "positive", Prior("lognormal", (-1, 1.5)))


def _custom(study: Outline, offspring: Callable[..., Any]) -> Iterator[Parameter]:
    keys = [key for key in (*study.priors, *study.fixed) if name_in(key) not in ("index_probs", "detection")]
    for key in keys:
        if key in _AXES:
            raise InputError(f"{key!r} names an axis of a fit's results; give that parameter another name.")
        if not key.isidentifier():
            raise InputError(
                f"{key!r} cannot be an argument of offspring; give each single number a plain name."
            )
        yield Parameter(key, (), support_of(study.priors[key]) if key in study.priors else "real")
    try:
        inspect.signature(offspring).bind(**dict.fromkeys(keys))
    except TypeError as error:
        raise InputError(
            f"offspring cannot be called with the keys of priors and fixed ({', '.join(keys) or 'none'}): "
            f"{error}. Give each of its arguments a prior or a fixed value, and nothing else."
        ) from None


def _of_observation(study: Outline) -> Iterator[Parameter]:
    if len(study.types) > 1:
        yield Parameter("index_probs", (), "simplex", _FLAT_SIMPLEX)
    if isinstance(study.detection, str):
        for element in product(study.types, repeat=study.detection == "estimated_per_type"):
            yield Parameter("detection", element, "unit")
    elif isinstance(study.detection, tuple):
        for each, value in zip(study.types, study.detection, strict=True):
            yield Parameter("detection", (each,), "unit", fixed=value)
    elif study.detection is not None:
        yield Parameter("detection", (), "unit", fixed=study.detection)


def _targets(key: str, study: Outline, parameters: list[Parameter]) -> list[Parameter]:
    """The parameters that a key of `priors` or `fixed` sets."""
    section = "priors" if key in study.priors else "fixed"
    name = name_in(key).strip()
    named = [each for each in parameters if squeeze(key) in (each.name, squeeze(each.label))]
    free = [each for each in parameters if each.fixed is None]
    if name in _NEEDS and all(each.name != name for each in free):
        error = AbsentParameterError(
            f"{section} has {key!r}, which this model does not estimate. Remove it, or use {_NEEDS[name]}."
        )
        error.key = key
        raise error
    if not named:
        known = [text for each in free for text in (each.name, each.label)]
        raise InputError(f"{section} has {key!r}, which is not a parameter. {suggest(key, known)}")
    targets = [each for each in named if each.fixed is None]
    if not targets and study.fixed.get(key) != 1:
        raise InputError(
            f"{section} has {key!r}, but {study.reference} is the reference type, whose {name} is 1. "
            "Remove it, or choose another reference."
        )
    return targets


def _check_range(parameter: Parameter) -> None:
    value: Any = parameter.fixed
    if parameter.support == "simplex":
        valid = isinstance(value, tuple) and min(value) >= 0 and abs(sum(value) - 1) < 1e-6
        wanted = "a probability per type; they must sum to 1"
    elif parameter.name == "detection":
        valid, wanted = 0 < value <= 1, "above 0 and at most 1"
    elif parameter.support == "unit":
        valid, wanted = 0 <= value <= 1, "from 0 to 1"
    elif parameter.support == "real":
        valid, wanted = isinstance(value, float), "one number"
    elif parameter.name == "k":
        valid, wanted = value > 0, "above 0 (inf gives Poisson offspring)"
    elif parameter.name == "R":
        valid, wanted = 0 < value < math.inf, "above 0 and finite"
    else:
        valid, wanted = 0 <= value < math.inf, "0 or more, and finite"
    if not valid:
        raise InputError(f"{parameter.label} is fixed at {value}; it must be {wanted}.")


def _label(name: str, element: tuple[str, ...]) -> str:
    return f"{name}[{','.join(element)}]" if element else name
