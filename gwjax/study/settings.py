"""Every setting of a study, each declared once.

Its argument in Python, its check, its flag and help, its key in a study file, its place in a saved fit and its
line in a description all follow from the declaration. Only the standard library is imported.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from gwjax.declarations import (
    DATA,
    FRACTION,
    NAMES,
    POSITIVE,
    PROBABILITY,
    PROBABILITY_BY_TYPE,
    SWITCH,
    TABLE,
    TEXT,
    TYPE,
    Declaration,
    Form,
    as_given,
    declarations,
    one_of,
    setting,
    texts,
    whole,
    word_or_size,
)
from gwjax.errors import InputError
from gwjax.io.contacts.options import ContactOptions
from gwjax.io.options import ReadOptions
from gwjax.study.families import FAMILIES
from gwjax.study.mixing import EFFECT_KINDS, MIXINGS

Function = TypeVar("Function", bound=Callable[..., object])

METHODS = ("auto", "contour", "paper", "lagrange_good", "counting", "series", "parabola", "proportionate")
#: Each early generation multiplies the types of the model, and the data soon cannot tell it from the later ones.
MOST_EARLY_GENERATIONS = 5


def _function(name: str, value: object, types: tuple[str, ...]) -> object:
    if not callable(value):
        raise InputError(
            f"{name} is {value!r}; it must be a function from named parameters to an offspring distribution. "
            "To choose a built-in one, set family."
        )
    return value


def _delay(name: str, value: object, types: tuple[str, ...]) -> object:
    from gwjax.evidence.live.delays import check_delay  # which needs NumPy

    return None if isinstance(value, str) and value.casefold() == "none" else check_delay(name, value)


_DELAY = Form(_delay, metavar="MEAN,SD|FILE", is_path=True)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Settings:
    """The arguments of `Study` besides its data. None means a default that depends on the other settings."""

    name: str = setting(TEXT, "what summaries call the study", default="study", section="", flag="")
    title: str | None = setting(TEXT, "the title of the report", section="", metavar="TEXT")
    command: str | None = setting(TEXT, "the command line that made the study")
    inputs: tuple[Path, ...] = setting(
        Form(as_given), "the files that it was read from, which are never overwritten", default=()
    )

    family: str = setting(
        one_of(FAMILIES),
        "the offspring distribution, of how many people one case infects; "
        "negative_binomial means negative_multinomial",
        default="negative_multinomial",
        section="offspring",
    )
    dispersion: str = setting(
        one_of(("shared", "per_type")),
        "whether all types have the same k",
        default="shared",
        section="offspring",
    )
    early_generations: int = setting(
        whole(0, MOST_EARLY_GENERATIONS),
        "the first N generations have their own R_early; 1 is the index cases alone. They share k, unless k_early "
        "is given a prior or a value",
        default=0,
        section="offspring",
        says=(
            "Early generations",
            "{}, counted from the index cases, with R_early; R is that of the later ones",
        ),
    )
    offspring: Callable[..., object] | None = setting(
        Form(_function), "a function from named parameters to an offspring distribution"
    )

    mixing: str | None = setting(
        one_of(MIXINGS),
        "how types infect each other (default: contacts if there is a matrix, else proportionate)",
        section="mixing",
        key="model",
    )
    contacts: Any = setting(
        DATA, "a matrix of contacts between the types or ages", section="mixing", common=True
    )
    contactor: str | None = setting(
        TEXT,
        "the axis of that matrix that is the person making contact (no default)",
        section="mixing",
        metavar="rows|columns",
        common=True,
    )
    susceptibility: str | None = setting(
        one_of(EFFECT_KINDS),
        "relative to the reference type; bounded is at most 1 (default: free with contacts)",
        section="mixing",
    )
    infectiousness: str | None = setting(
        one_of(EFFECT_KINDS),
        "relative to the reference type; bounded is at most 1 (default: equal with contacts, else free)",
        section="mixing",
    )
    susceptibility_breaks: tuple[str, ...] | None = setting(
        NAMES,
        "the ages or types at which a new shared susceptibility starts",
        section="mixing",
        metavar="AGE",
    )
    infectiousness_breaks: tuple[str, ...] | None = setting(
        NAMES,
        "the ages or types at which a new shared infectiousness starts",
        section="mixing",
        metavar="AGE",
    )
    reference: str | None = setting(
        TYPE, "the type to which the others are relative (default: the first)", section="mixing"
    )

    by: str | tuple[str, ...] | None = setting(
        Form(texts, "cells"),
        "compare R between the groups in this column",
        section="",
        metavar="COLUMN",
        common=True,
    )
    formula: str | tuple[str, ...] | None = setting(
        Form(texts, "repeated"),
        'what a parameter depends on: "R ~ period + (1|region)"',
        section="",
        metavar="FORMULA",
        common=True,
    )
    formulas: Mapping[str, str] = setting(
        TABLE, "the right-hand side of each parameter's formula", default={}, section="", flag=""
    )
    priors: Mapping[str, Any] = setting(
        TABLE,
        'a prior, as in "R=gamma(2,2)"; check lists the defaults',
        default={},
        section="",
        metavar="NAME=PRIOR",
        flag="prior",
        common=True,
    )
    fixed: Mapping[str, Any] = setting(
        TABLE, "hold a parameter at a value, as in k=1", default={}, section="", flag="fix", common=True
    )

    detection: Any = setting(
        PROBABILITY_BY_TYPE,
        "for under-reporting: the chance that a case is found (one, one per type, or a column); or estimated, "
        "or estimated_per_type",
        section="observation",
        common=True,
        per_source=True,
    )
    same_sequence: float | str | None = setting(
        PROBABILITY,
        "for clusters of identical genomes: the chance that a case has its infector's sequence; a column of "
        "them; or with a --prior, estimated",
        section="observation",
        per_source=True,
        says=(
            "Observation",
            "clusters are of identical sequences (the chance of the infector's sequence: {})",
        ),
    )
    serial_interval: Any = setting(
        _DELAY,
        "for clusters that may still grow: days from onset to onset; needs --as-of",
        section="observation",
        common=True,
        per_source=True,
    )
    serial_interval_family: str | None = setting(
        one_of(("gamma", "lognormal", "weibull")),
        "the distribution that has that mean and standard deviation (default: gamma)",
        section="observation",
        per_source=True,
    )
    report_delay: Any = setting(
        _DELAY,
        "with a serial interval: the days from a case's onset to its being in the data. A file holds the "
        "probability of each day from day 0",
        section="observation",
        per_source=True,
    )
    change_on: tuple[str, ...] | None = setting(
        NAMES,
        "with a serial interval: R changes for the onsets from each of these days on, in open clusters too",
        section="",
        metavar="DATE",
    )
    sentinel: float | str | None = setting(
        PROBABILITY,
        "the chance that a detected case brings its cluster to notice, if larger clusters are likelier to be "
        "found; or with a --prior, estimated",
        section="observation",
        per_source=True,
        says=("Observation", "larger clusters are likelier to be noticed (the chance for each case: {})"),
    )
    untyped: Literal["weighted", "unweighted"] = setting(
        one_of(("weighted", "unweighted")),
        "how cases of unknown type are summed over; weighted suits types that are missing at random",
        default="weighted",
        section="observation",
        per_source=True,
    )
    condition_on_extinction: bool = setting(
        SWITCH,
        "only clusters that died out were recorded",
        default=False,
        section="observation",
        per_source=True,
        says=("Observation", "conditioned on extinction"),
    )
    detail: Literal["auto", "full"] | int = setting(
        word_or_size("auto", "full"),
        "count clusters of over N cases in merged classes of types, to save time; auto does so only if need be",
        default="auto",
        section="inference",
        per_source=True,
    )
    method: str = setting(
        one_of(METHODS),
        "how probabilities are computed; auto takes the cheapest",
        default="auto",
        section="inference",
    )

    sampler: str = setting(
        one_of(("auto", "nuts", "batch")),
        "how the posterior is drawn; batch is independence Metropolis-Hastings, which auto takes if NUTS would be slow",
        default="auto",
        section="inference",
    )
    chains: int = setting(whole(1, 10**4), "how many independent chains", default=4, section="inference")
    warmup: int = setting(
        whole(0, 10**8),
        "steps that each chain spends adapting (default: 150, or more if it needs them)",
        section="inference",
    )
    draws: int = setting(whole(1, 10**8), "draws kept from each chain", default=1000, section="inference")
    seed: int = setting(whole(0, 2**32 - 1), "the random seed", default=0, section="inference")
    target_accept: float = setting(
        FRACTION,
        "nearer 1 takes smaller steps (default: 0.8, raised if there are divergences)",
        section="inference",
    )
    max_hours: float = setting(
        POSITIVE,
        "refuse a fit that is expected to take longer",
        default=2.0,
        section="inference",
        metavar="HOURS",
    )


SETTINGS = declarations(Settings)
#: What `load_study` takes besides the settings. They serve to read files, and a study keeps only their result.
READ_OPTIONS = declarations(ReadOptions)
CONTACT_OPTIONS = declarations(ContactOptions)
#: Every option that `load_study` takes.
OPTIONS = READ_OPTIONS | SETTINGS | CONTACT_OPTIONS
PER_SOURCE = tuple(name for name, declared in SETTINGS.items() if declared.per_source)
DEFAULTS: Mapping[str, Any] = vars(Settings())


def checked(name: str, value: object, types: tuple[str, ...]) -> object:
    """A setting's value in canonical form, as far as that does not depend on other settings."""
    return SETTINGS[name].checked(name, value, types)


def explained(declared: Declaration) -> str:
    """An option's help as sentences, with its choices and its default."""
    sentences = [declared.help[0].upper() + declared.help[1:]]
    if declared.form.choices:
        sentences.append(f"One of: {', '.join(declared.form.choices)}")
    if isinstance(declared.default, str | int | float):
        sentences.append(f"Default: {declared.default}")
    return ". ".join(sentences) + "."


def takes_settings(function: Function) -> Function:
    """Spell out a function's `**settings` for `help` and notebooks, which read its signature and its docstring.

    Editors read `keywords.Keywords` instead.
    """
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    settings = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declared.default)
        for name, declared in OPTIONS.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*named, *settings, rest])
    lines = "".join(f"\n    {name}: {explained(declared)}" for name, declared in OPTIONS.items())
    function.__doc__ = f"{inspect.getdoc(function)}\n\nKeyword Args:{lines}"
    return function
