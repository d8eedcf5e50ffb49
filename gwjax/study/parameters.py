"""A model's parameters, and how the keys of a study's `priors` and `fixed` find them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gwjax.declarations import is_list, is_table, number, one_per_type, suggest, type_named
from gwjax.errors import InputError
from gwjax.study.priors import LIMITS, AnyPrior, Prior, Support, as_prior, bounds_of, check_prior

Fixed = float | tuple[float, ...]

_SIMPLEXES = ("index_probs", "share")
_INVERSE_ROOT = re.compile(r"1\s*/\s*sqrt\s*\((.+)\)")


@dataclass(frozen=True)
class Parameter:
    """One scalar of the model, or one simplex (`index_probs`, `share`), with a prior or a fixed value.

    Attributes:
        name: the name it shares with the other entries of its vector or matrix.
        element: the types, or the terms of a formula, that pick it out of those; empty for a scalar or a simplex.
        support: "positive", "unit", "real" or "simplex".
        prior: a `Prior` or a NumPyro distribution; None if it is fixed.
        fixed: its value, or for a simplex a probability per type; None if it is estimated.
    """

    name: str
    element: tuple[str, ...]
    support: Support
    prior: AnyPrior = None
    fixed: Fixed | None = None

    @property
    def label(self) -> str:
        """Such as "R", "k[child]" or "mean[child,adult]"."""
        return label_of(self.name, self.element)

    @property
    def limits(self) -> tuple[float, float]:
        """The range that both its support and its prior allow."""
        low, high = LIMITS[self.support]
        if self.support == "simplex":
            return low, high
        prior_low, prior_high = bounds_of(self.prior)
        return max(low, float(prior_low)), min(high, float(prior_high))


class AbsentParameterError(InputError):
    """A prior or value for a parameter that other models leave free, but this one does not."""

    key: str


def label_of(name: str, element: Sequence[str]) -> str:
    return f"{name}[{','.join(element)}]" if element else name


def name_in(key: str) -> str:
    """The "k" of "k[child]"."""
    return key.partition("[")[0]


def squeeze(key: str) -> str:
    """A key without the spaces that may be typed around its brackets, commas and equals signs."""
    return re.sub(r"\s*([][,=])\s*", r"\1", key)


def by_key(section: str, entries: object, types: Sequence[str]) -> dict[str, AnyPrior | Fixed]:
    """`priors` or `fixed` with one prior or value a key: lists and tables by type become labels."""
    if not isinstance(entries, Mapping):
        raise InputError(f"{section} is {entries!r}; it must be a table with an entry per parameter.")

    def flatten(name: str, element: tuple[str, ...], value: Any) -> Iterator[tuple[str, AnyPrior | Fixed]]:
        key = label_of(name, element)
        if name in _SIMPLEXES and section == "fixed" and (is_list(value) or is_table(value)):
            yield key, tuple(number(key, share) for share in one_per_type(key, value, types))
        elif is_table(value):
            for typed, inner in dict(value).items():
                yield from flatten(name, (*element, type_named(key, typed, types)), inner)
        elif is_list(value):
            for type_name, inner in zip(types, one_per_type(key, value, types), strict=True):
                yield from flatten(name, (*element, type_name), inner)
        elif section == "fixed":
            yield key, number(f"The fixed value of {key}", value)
        else:
            yield _on_own_scale(key, as_prior(key, value))

    return dict(pair for name, value in entries.items() for pair in flatten(str(name).strip(), (), value))


def _on_own_scale(key: str, prior: AnyPrior) -> tuple[str, AnyPrior]:
    """A prior on 1/sqrt(k) as the same prior on k."""
    if (root := _INVERSE_ROOT.fullmatch(key)) is None:
        return key, prior
    if not isinstance(prior, Prior) or prior.name != "halfnormal":
        raise InputError(f"The prior for {key} can only be halfnormal(sigma); give any other for {root[1]}.")
    return root[1].strip(), Prior("inverse_sqrt_halfnormal", prior.arguments)


@dataclass(frozen=True)
class Choices:
    """A study's priors and fixed values, to be laid over its parameters' defaults."""

    priors: Mapping[str, AnyPrior]
    fixed: Mapping[str, Fixed]
    n_types: int
    #: For a parameter that one source has to itself, such as "detection_genomes", the name of its kind.
    kinds: Mapping[str, str]

    def __post_init__(self) -> None:
        if both := {*map(squeeze, self.priors)} & {*map(squeeze, self.fixed)}:
            raise InputError(f"{min(both)} has both a prior and a fixed value; remove one of them.")

    def key_for(self, parameter: Parameter) -> str | None:
        """The key that sets a parameter. A label beats a bare name."""
        keys = {squeeze(key): key for key in (*self.priors, *self.fixed)}
        return next((keys[spelling] for spelling in self._spellings(parameter) if spelling in keys), None)

    def applied(self, default: Parameter) -> Parameter:
        key = self.key_for(default)
        if key is None or default.fixed is not None:
            return default
        if key in self.priors:
            check_prior(default.label, self.priors[key], default.support, self.n_types)
            return replace(default, prior=self.priors[key])
        _check_range(default, self.fixed[key], self.kinds.get(default.name, default.name))
        return replace(default, prior=None, fixed=self.fixed[key])

    def check_keys(self, defaults: Sequence[Parameter], needs: Mapping[str, str], reference: str) -> None:
        """Refuse a key that sets nothing. `needs` says what a model takes to have each well-known parameter."""
        free = [parameter for parameter in defaults if parameter.fixed is None]
        settable = {spelling for parameter in free for spelling in self._spellings(parameter)}
        held = {squeeze(parameter.label) for parameter in defaults if parameter.fixed is not None}
        for key in (*self.priors, *self.fixed):
            found, name = f"{'priors' if key in self.priors else 'fixed'} has {key!r}", name_in(key).strip()
            if squeeze(key) in settable:
                continue
            if name in needs and name not in settable:
                error = AbsentParameterError(
                    f"{found}, which this model does not estimate. Remove it, or use {needs[name]}."
                )
                error.key = key
                raise error
            if squeeze(key) not in held:
                known = [text for parameter in free for text in (parameter.name, parameter.label)]
                raise InputError(f"{found}, which is not a parameter. {suggest(key, known)}")
            if self.fixed.get(key) != 1:
                raise InputError(
                    f"{found}, but {reference} is the reference type, whose {name} is 1. "
                    "Remove it, or choose another reference."
                )

    def _spellings(self, parameter: Parameter) -> list[str]:
        names = (parameter.name, self.kinds.get(parameter.name, parameter.name))
        return [squeeze(label_of(name, element)) for name in names for element in (parameter.element, ())]


def _check_range(parameter: Parameter, value: Fixed, kind: str) -> None:
    if parameter.support == "simplex":
        valid = isinstance(value, tuple) and min(value) >= 0 and abs(sum(value) - 1) < 1e-6
        wanted = "a probability per type; they must sum to 1"
    elif isinstance(value, tuple) or parameter.support == "real":
        valid, wanted = isinstance(value, float), "one number"
    elif kind in ("detection", "same_sequence", "sentinel"):
        valid, wanted = 0 < value <= 1, "above 0 and at most 1"
    elif parameter.support == "unit":
        valid, wanted = 0 <= value <= 1, "from 0 to 1"
    elif kind in ("k", "k_early"):
        valid, wanted = value > 0, "above 0 (inf gives Poisson offspring)"
    elif kind in ("R", "R_early") or kind.endswith(("_ratio", "_sd")):
        valid, wanted = 0 < value < math.inf, "above 0 and finite"
    else:
        valid, wanted = 0 <= value < math.inf, "0 or more, and finite"
    if not valid:
        raise InputError(f"{parameter.label} is fixed at {value}; it must be {wanted}.")
