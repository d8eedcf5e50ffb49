"""The ways to build a mean matrix that a study can name. To add one, list it here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from gwjax.study.parameters import Parameter
from gwjax.study.priors import Numbers, Prior

EFFECTS = ("susceptibility", "infectiousness")
#: How an effect can differ between the types, in words that the reference type completes.
EFFECT_KINDS = {
    "equal": "the same as that of",
    "bounded": "estimated, at most that of",
    "free": "estimated, relative to",
    "smooth": "estimated as a smooth curve over age, relative to",
}


@dataclass(frozen=True)
class Mixing:
    """mean[i, j] is proportional to infectiousness[i] * pattern[i, j] * susceptibility[j]."""

    description: str
    #: The pattern, as an array or as rows, from the parameters by name and the contacts (all 1 if it needs none).
    pattern: Callable[[Mapping[str, Numbers], Numbers], Numbers]
    #: The pattern's own parameters, given the types.
    parameters: Callable[[Sequence[str]], list[Parameter]] = lambda types: []
    #: The `EFFECTS` that it can tell from its pattern, each with its default kind.
    effects: Mapping[str, str] = field(default_factory=dict)
    needs_contacts: bool = False
    #: The only number of types that it serves, if there is one.
    n_types: int | None = None
    #: Whether the matrix is scaled to the parameter R. If not, R follows from the matrix.
    has_R: bool = True
    #: Whether the pattern's rows are always multiples of one another, which makes large clusters far cheaper.
    is_proportionate: bool = False


def _shares(types: Sequence[str]) -> list[Parameter]:
    return [Parameter("share", (), "simplex", Prior("dirichlet", (1,)))] if len(types) > 1 else []


def _skeleton(values: Mapping[str, Numbers], _: Numbers) -> Numbers:
    a, p = values["a"], values["p"]
    return [[a * p, a * (1 - p)], [(1 - a) * (1 - p), (1 - a) * p]]


def _entries(types: Sequence[str]) -> list[Parameter]:
    prior = Prior("lognormal", (-1, 1.5))
    return [Parameter("mean", pair, "positive", prior) for pair in product(types, repeat=2)]


MIXINGS = {
    "contacts": Mixing(
        "by a contact matrix",
        pattern=lambda values, contacts: contacts,
        effects={"susceptibility": "free", "infectiousness": "equal"},
        needs_contacts=True,
    ),
    "proportionate": Mixing(
        "proportionate (each type takes the same share of every type's offspring)",
        pattern=lambda values, ones: ones * values["share"][None] if "share" in values else ones,
        parameters=_shares,
        effects={"infectiousness": "free"},
        is_proportionate=True,
    ),
    "skeleton": Mixing(
        "the two-type skeleton (R, a, p)",
        pattern=_skeleton,
        parameters=lambda types: [Parameter(name, (), "unit", Prior("uniform", (0, 1))) for name in "ap"],
        n_types=2,
    ),
    "free": Mixing(
        "a free mean matrix, from which R follows",
        pattern=lambda values, ones: values["mean"],
        parameters=_entries,
        has_R=False,
    ),
}
