"""The offspring families that a study can name. To add one, write its law in `gwjax.offspring` and list it here."""

from dataclasses import dataclass
from typing import Literal

from gwjax.study.priors import Prior


@dataclass(frozen=True)
class Family:
    """A law that is made from a mean matrix and, if it has any, its parameters of shape."""

    #: The name of its class in `gwjax.offspring`, which takes the mean matrix and then `parameters`.
    law: str
    description: str
    #: What it is called when there is one type of case.
    one_type_description: str
    #: Each parameter's name and default prior, which sets its range. `dispersion="per_type"` gives one to each type.
    parameters: tuple[tuple[str, Prior], ...] = ()
    #: For a gamma-Poisson law, whether a case has one gamma factor or one for each type. None for other laws.
    factors: Literal["shared", "independent"] | None = None

    @property
    def has_k(self) -> bool:
        return "k" in dict(self.parameters)


_K = ("k", Prior("lognormal", (0, 2)))

FAMILIES = {
    "negative_multinomial": Family(
        "NegativeMultinomial", "negative multinomial", "negative binomial", (_K,), "shared"
    ),
    "geometric": Family("Geometric", "geometric", "geometric", factors="shared"),
    "poisson": Family("Poisson", "Poisson", "Poisson", factors="shared"),
    "independent_negative_binomial": Family(
        "IndependentNegativeBinomial",
        "independent negative binomial",
        "negative binomial",
        (_K,),
        "independent",
    ),
}
