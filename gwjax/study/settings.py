"""Every setting of a study, each declared once.

Its argument in Python, its check, its flag and help, its key in a study file, its place in a saved fit and its
line in a description all follow from the declaration. Only the standard library is imported.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from gwjax import declarations as checks
from gwjax.declarations import declarations, reading_options, setting, type_named
from gwjax.errors import InputError
from gwjax.io.contacts.options import ContactOptions
from gwjax.io.options import ReadOptions
from gwjax.study.families import FAMILIES
from gwjax.study.mixing import EFFECT_KINDS, MIXINGS

METHODS = ("auto", "contour", "paper", "lagrange_good", "counting", "series", "parabola")


def _function(name: str, value: object, types: tuple[str, ...]) -> object:
    if not callable(value):
        raise InputError(
            f"{name} is {value!r}; it must be a function from named parameters to an offspring law. "
            "To choose a built-in law, set family."
        )
    return value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Settings:
    """The arguments of `Study` besides its data. None means a default that depends on the other settings."""

    name: str = setting("study", "", "what summaries call the study", check=checks.text, flag="")
    title: str | None = setting(
        None, "", "the title of the report", check=checks.text, metavar="TEXT", common=True
    )
    command: str | None = setting(None, None, "the command line that made the study", check=checks.text)
    inputs: tuple[Path, ...] = setting(
        (), None, "the files that it was read from, which are never overwritten"
    )

    family: str = setting(
        "negative_multinomial",
        "offspring",
        "the distribution of the cases that one case causes; negative_binomial means negative_multinomial",
        choices=FAMILIES,
    )
    dispersion: str = setting(
        "shared", "offspring", "whether all types have the same k", choices=("shared", "per_type")
    )
    offspring: Callable[..., object] | None = setting(
        None, None, "a function from named parameters to an offspring law", check=_function
    )

    mixing: str | None = setting(
        None,
        "mixing",
        "how types infect each other (default: contacts if there is a matrix, else proportionate)",
        choices=MIXINGS,
        key="model",
    )
    contacts: Any = setting(
        None, "mixing", "a matrix of contacts between the types or ages", metavar="FILE", common=True
    )
    contactor: str | None = setting(
        None,
        "mixing",
        "its axis that is the person making contact (no default)",
        metavar="rows|columns",
        common=True,
    )
    susceptibility: str | None = setting(
        None,
        "mixing",
        "relative to the reference type; bounded is at most 1 (default: free with contacts)",
        choices=EFFECT_KINDS,
    )
    infectiousness: str | None = setting(
        None, "mixing", "likewise (default: equal with contacts, else free)", choices=EFFECT_KINDS
    )
    susceptibility_breaks: tuple[str, ...] | None = setting(
        None,
        "mixing",
        "the ages or types at which a new shared susceptibility starts",
        check=checks.names,
        typed="names",
        metavar="AGE",
    )
    infectiousness_breaks: tuple[str, ...] | None = setting(
        None, "mixing", "likewise for infectiousness", check=checks.names, typed="names", metavar="AGE"
    )
    reference: str | None = setting(
        None,
        "mixing",
        "the type to which the others are relative (default: the first)",
        check=type_named,
        metavar="TYPE",
    )

    by: str | tuple[str, ...] | None = setting(
        None,
        "",
        "compare R between the groups in this column",
        check=checks.texts,
        typed="names",
        metavar="COLUMN",
        common=True,
    )
    formula: str | tuple[str, ...] | None = setting(
        None,
        "",
        "what a parameter depends on: 'R ~ period + (1|region)'",
        check=checks.texts,
        typed="repeated",
        metavar="FORMULA",
        common=True,
    )
    formulas: Mapping[str, str] = setting(
        {}, "", "the right-hand side of each parameter's formula", check=checks.table, flag=""
    )
    priors: Mapping[str, Any] = setting(
        {},
        "",
        "a prior, as in 'R=gamma(2,2)'; check lists the defaults",
        check=checks.table,
        typed="assignments",
        metavar="NAME=PRIOR",
        flag="prior",
        common=True,
    )
    fixed: Mapping[str, Any] = setting(
        {},
        "",
        "hold a parameter at a value, as in k=1",
        check=checks.table,
        typed="assignments",
        metavar="NAME=VALUE",
        flag="fix",
        common=True,
    )

    detection: Any = setting(
        None,
        "observation",
        "the chance that a case is seen (default: 1). Also one per type, a column of them, or with a --prior, "
        "estimated or estimated_per_type",
        check=checks.probability_by_type,
        typed="by_type",
        metavar="P",
        common=True,
        per_source=True,
    )
    same_sequence: float | str | None = setting(
        None,
        "observation",
        "for clusters of identical genomes: the chance that a case has its infector's sequence; or with a "
        "--prior, estimated",
        check=checks.probability,
        metavar="P",
        per_source=True,
        says=(
            "Observation",
            "clusters are of identical sequences (the chance of the infector's sequence: {})",
        ),
    )
    untyped: Literal["weighted", "unweighted"] = setting(
        "weighted",
        "observation",
        "how cases of unknown type are summed over; weighted suits types that are missing at random",
        choices=("weighted", "unweighted"),
        per_source=True,
    )
    condition_on_extinction: bool = setting(
        False,
        "observation",
        "only clusters that died out were recorded",
        check=checks.switch,
        typed="switch",
        per_source=True,
        says=("Observation", "conditioned on extinction"),
    )
    detail: Literal["auto", "full"] | int = setting(
        "auto",
        "inference",
        "count clusters of over N cases in merged classes of types, to save time; auto does so only if need be",
        check=checks.word_or_size("auto", "full"),
        metavar="auto|full|N",
        per_source=True,
    )
    method: str = setting(
        "auto", "inference", "how probabilities are computed; auto takes the cheapest", choices=METHODS
    )

    sampler: str = setting(
        "auto",
        "inference",
        "how the posterior is drawn; auto takes batch only where NUTS would be slow",
        choices=("auto", "nuts", "batch"),
    )
    chains: int = setting(
        4, "inference", "how many independent chains", check=checks.whole(1, 10**4), typed="integer"
    )
    warmup: int = setting(
        None,
        "inference",
        "steps that each chain spends adapting (default: 150, or more if it needs them)",
        check=checks.whole(0, 10**8),
        typed="integer",
    )
    draws: int = setting(
        1000, "inference", "draws kept from each chain", check=checks.whole(1, 10**8), typed="integer"
    )
    seed: int = setting(0, "inference", "the random seed", check=checks.whole(0, 2**32 - 1), typed="integer")
    target_accept: float = setting(
        None,
        "inference",
        "nearer 1 takes smaller steps (default: 0.9, raised if there are divergences)",
        check=checks.fraction,
        typed="number",
        metavar="P",
    )
    max_hours: float = setting(
        2.0,
        "inference",
        "refuse a fit that is forecast to take longer",
        check=checks.positive,
        typed="number",
        metavar="HOURS",
    )


SETTINGS = declarations(Settings)
#: What `load_study` takes besides the settings. They serve to read files, and a study keeps only their result.
READ_OPTIONS = reading_options(ReadOptions, "data")
CONTACT_OPTIONS = reading_options(ContactOptions, "mixing")
PER_SOURCE = tuple(name for name, declared in SETTINGS.items() if declared.per_source)
DEFAULTS: Mapping[str, Any] = vars(Settings())


def checked(name: str, value: object, types: tuple[str, ...]) -> object:
    """A setting's value in canonical form, as far as that does not depend on other settings."""
    if value is None and DEFAULTS[name] is None:
        return None
    return SETTINGS[name].checked(name, value, types)
