"""The offspring families that a study can name. To add one, list it here: every command then has it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from gwjax.study.priors import Numbers, Prior


@dataclass(frozen=True)
class Family:
    """Offspring distributions that are made from a mean matrix and, if they have any, parameters of shape."""

    #: A function `log_pgf(h, mean, **parameters)` that gives log G_i(h) for each type i. `mean` is [types, types],
    #: and h and each parameter are [types]. It imports `jax.numpy` inside itself, if it needs more than arithmetic.
    #: Or the name of a class in `gwjax.offspring`, which takes the mean matrix and then the parameters.
    distribution: Callable[..., Numbers] | str
    description: str
    #: Each parameter's default prior, which sets its range. `dispersion="per_type"` gives one to each type.
    parameters: Mapping[str, Prior] = field(default_factory=dict)
    #: What it is called when there is one type of case, if that differs.
    one_type_name: str = ""
    #: For a gamma-Poisson family, whether a case has one gamma factor or one for each type. None for others.
    factors: Literal["shared", "independent"] | None = None

    @property
    def one_type_description(self) -> str:
        return self.one_type_name or self.description


_K = {"k": Prior("lognormal", (0, 2))}

FAMILIES = {
    "negative_multinomial": Family(
        "NegativeMultinomial", "negative multinomial", _K, "negative binomial", factors="shared"
    ),
    "geometric": Family("Geometric", "geometric", factors="shared"),
    "poisson": Family("Poisson", "Poisson", factors="shared"),
    "independent_negative_binomial": Family(
        "IndependentNegativeBinomial",
        "independent negative binomial",
        _K,
        "negative binomial",
        factors="independent",
    ),
}
