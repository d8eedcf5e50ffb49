"""Priors written as text, such as "lognormal(0, 1)", and the values on which each lives.

Each distribution is defined once, here. Its density uses arithmetic alone, so the same lines serve NumPy and JAX,
and neither is imported: `gwjax check` lists the priors without JAX.

These are not NumPyro's distributions because every fit also needs its priors outside compiled code, for starting
points, prior draws and reweighting. For R and k that takes 1 ms of CPU time here, and 2.5 s through NumPyro (0.5 s to
import it, and the rest to compile), where importing JAX takes 0.8 s. `model.numpyro_model` has NumPyro's counterpart of
each, and the tests hold the two to the same densities.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma, log, pi
from typing import Any, Literal, NamedTuple, NoReturn

from gwjax.declarations import number, suggest
from gwjax.errors import InputError

Support = Literal["positive", "unit", "real", "simplex"]
#: Arrays of NumPy or of JAX.
Numbers = Any

_LOG_ROOT_2PI = log(2 * pi) / 2


class WithLogs(NamedTuple):
    """A value, with the logs that a density needs, which keep their digits where the value loses them."""

    x: Numbers
    log: Numbers
    #: log(1 - x)
    log_rest: Numbers


@dataclass(frozen=True)
class Distribution:
    arguments: tuple[str, ...]
    suits: tuple[Support, ...]
    #: The log-density of one number, less a constant, from a `WithLogs` and the arguments.
    kernel: Callable[..., Numbers]
    #: That constant, from the arguments.
    constant: Callable[..., float]
    #: Draws, from a NumPy generator, their number and the arguments.
    draw: Callable[..., Numbers]


def _normal(x: Numbers, mu: Numbers, sigma: Numbers) -> Numbers:
    return -0.5 * ((x - mu) / sigma) ** 2


def _normal_constant(mu: float, sigma: float) -> float:
    return -log(sigma) - _LOG_ROOT_2PI


DISTRIBUTIONS = {
    "lognormal": Distribution(
        ("mu", "sigma"),
        ("positive",),
        kernel=lambda at, mu, sigma: _normal(at.log, mu, sigma) - at.log,
        constant=_normal_constant,
        draw=lambda rng, n, mu, sigma: rng.lognormal(mu, sigma, n),
    ),
    "gamma": Distribution(
        ("shape", "rate"),
        ("positive",),
        kernel=lambda at, shape, rate: (shape - 1) * at.log - rate * at.x,
        constant=lambda shape, rate: shape * log(rate) - lgamma(shape),
        draw=lambda rng, n, shape, rate: rng.gamma(shape, 1 / rate, n),
    ),
    "exponential": Distribution(
        ("rate",),
        ("positive",),
        kernel=lambda at, rate: -rate * at.x,
        constant=log,
        draw=lambda rng, n, rate: rng.exponential(1 / rate, n),
    ),
    "halfnormal": Distribution(
        ("sigma",),
        ("positive",),
        kernel=lambda at, sigma: _normal(at.x, 0, sigma),
        constant=lambda sigma: log(2) + _normal_constant(0, sigma),
        draw=lambda rng, n, sigma: abs(rng.normal(0, sigma, n)),
    ),
    # The distribution of x when 1 / sqrt(x) is halfnormal(sigma). On k it favours Poisson offspring.
    "inverse_sqrt_halfnormal": Distribution(
        ("sigma",),
        ("positive",),
        kernel=lambda at, sigma: -0.5 / (sigma**2 * at.x) - 1.5 * at.log,
        constant=lambda sigma: _normal_constant(0, sigma),
        draw=lambda rng, n, sigma: rng.normal(0, sigma, n) ** -2,
    ),
    "beta": Distribution(
        ("a", "b"),
        ("unit",),
        kernel=lambda at, a, b: (a - 1) * at.log + (b - 1) * at.log_rest,
        constant=lambda a, b: lgamma(a + b) - lgamma(a) - lgamma(b),
        draw=lambda rng, n, a, b: rng.beta(a, b, n),
    ),
    # On a simplex, it is a normal distribution on each log(p_j / p_last).
    "logitnormal": Distribution(
        ("mu", "sigma"),
        ("unit", "simplex"),
        kernel=lambda at, mu, sigma: _normal(at.log - at.log_rest, mu, sigma) - at.log - at.log_rest,
        constant=_normal_constant,
        draw=lambda rng, n, mu, sigma: 1 / (1 + rng.lognormal(-mu, sigma, n)),
    ),
    "normal": Distribution(
        ("mu", "sigma"),
        ("real",),
        kernel=lambda at, mu, sigma: _normal(at.x, mu, sigma),
        constant=_normal_constant,
        draw=lambda rng, n, mu, sigma: rng.normal(mu, sigma, n),
    ),
    "uniform": Distribution(
        ("low", "high"),
        ("positive", "unit", "real"),
        kernel=lambda at, low, high: 0 * at.x,
        constant=lambda low, high: -log(high - low),
        draw=lambda rng, n, low, high: rng.uniform(low, high, n),
    ),
    "dirichlet": Distribution(
        ("concentration",),
        ("simplex",),
        kernel=lambda at, concentration: (concentration - 1) * at.log,
        constant=lambda *concentration: lgamma(sum(concentration)) - sum(map(lgamma, concentration)),
        draw=lambda rng, n, *concentration: rng.dirichlet(concentration, n),
    ),
}


_MAY_BE_NEGATIVE = ("mu", "low", "high")
_IN_WORDS = {
    "positive": "is a positive number",
    "unit": "lies between 0 and 1",
    "real": "is any number",
    "simplex": "is a set of probabilities that sum to 1",
}
LIMITS: dict[Support, tuple[float, float]] = {
    "positive": (0.0, math.inf),
    "unit": (0.0, 1.0),
    "simplex": (0.0, 1.0),
    "real": (-math.inf, math.inf),
}
#: A `Prior`, an `Unsaved`, or a NumPyro distribution, whose class cannot be named without importing JAX.
AnyPrior = Any


@dataclass(frozen=True)
class Prior:
    """A named distribution with its arguments, in the order in which the text gives them.

    On a simplex, `dirichlet` has one concentration or one per type, and `logitnormal` is a normal
    distribution on each log(p_j / p_last).

    Examples:
        >>> Prior.parse("Gamma(2, rate=0.5)")
        Prior(name='gamma', arguments=(2.0, 0.5))
    """

    name: str
    arguments: tuple[float, ...]

    def __post_init__(self) -> None:
        names = _argument_names(self.name)
        if self.name == "dirichlet":
            names *= max(len(self.arguments), 1)
        if len(self.arguments) != len(names):
            raise InputError(f"{self.name} needs {len(names)} argument(s): {_signature(self.name)}.")
        values = tuple(number(name, value) for name, value in zip(names, self.arguments, strict=True))
        object.__setattr__(self, "arguments", values)
        for name, value in zip(names, values, strict=True):
            if math.isinf(value) or (value <= 0 and name not in _MAY_BE_NEGATIVE):
                wanted = "finite" if math.isinf(value) else "above 0"
                raise InputError(f"{name} is {value:g} in {self}; it must be {wanted}.")
        if self.name == "uniform" and values[0] >= values[1]:
            raise InputError(f"{self} is empty; low must be below high.")

    @classmethod
    def parse(cls, text: str) -> "Prior":
        match = re.fullmatch(r"\s*([A-Za-z][\w -]*)\(([^()]*)\)\s*", text)
        if match is None:
            raise InputError(f"{text!r} is not a prior; write a name and its arguments, as in 'gamma(2, 1)'.")
        typed = re.sub(r"[ _-]", "", match[1]).casefold()
        name = next((name for name in DISTRIBUTIONS if name.replace("_", "") == typed), typed)
        names = _argument_names(name)
        values = []
        for position, argument in enumerate(match[2].split(",") if match[2].strip() else []):
            keyword, _, value = argument.rpartition("=")
            # gamma(2, scale=3) must not be read as a rate of 3.
            if keyword and (keyword.strip(),) != names[position : position + 1]:
                raise InputError(f"{text!r} does not match {_signature(name)}; give these, in this order.")
            values.append(value.strip())
        return cls(name, tuple(values))  # type: ignore[arg-type]  # text, until it is checked

    def __str__(self) -> str:
        return f"{self.name}({', '.join(repr(value).removesuffix('.0') for value in self.arguments)})"


@dataclass(frozen=True)
class Unsaved:
    """Stands, in a study loaded from JSON, for a prior or offspring distribution that was a Python object."""

    description: str
    support: Support = "real"

    def __call__(self, *args: object, **kwargs: object) -> NoReturn:
        raise InputError(
            f"This study was saved with a Python object, {self.description}, which cannot be stored. "
            "To run it again, supply the object, as in load_study(study, offspring=..., priors=...)."
        )

    log_prob = __call__


def as_prior(key: str, value: object) -> AnyPrior:
    """A `Prior` from text; a `Prior` or a distribution object is returned as it is."""
    if isinstance(value, Prior) or hasattr(value, "log_prob"):
        return value
    if not isinstance(value, str):
        raise InputError(
            f"The prior for {key} is {value!r}; write it as text, such as 'lognormal(0, 1)'. "
            "To hold a parameter at a value, list it under fixed."
        )
    try:
        return Prior.parse(value)
    except InputError as error:
        raise InputError(f"The prior for {key}: {error}") from None


def check_prior(label: str, prior: AnyPrior, support: Support, n_types: int) -> None:
    """Refuse a prior that does not live where its parameter does. Distribution objects are trusted."""
    if not isinstance(prior, Prior):
        return
    problem = f"The prior {prior} does not suit {label}, which {_IN_WORDS[support]}"
    if support not in DISTRIBUTIONS[prior.name].suits:
        suited = [_signature(name) for name, known in DISTRIBUTIONS.items() if support in known.suits]
        raise InputError(f"{problem}; use {', '.join(suited)}.")
    if prior.name == "uniform" and not _within(support, *prior.arguments):
        raise InputError(f"{problem}; narrow its limits.")
    if prior.name == "dirichlet" and len(prior.arguments) not in (1, n_types):
        raise InputError(f"{problem}; give one concentration, or one for each of the {n_types} types.")


def support_of(prior: AnyPrior) -> Support:
    """The narrowest scalar support that holds a prior."""
    narrowest_first: tuple[Support, ...] = ("unit", "positive")
    if isinstance(prior, Unsaved):
        return prior.support
    if isinstance(prior, Prior) and prior.name != "uniform":
        suits = DISTRIBUTIONS[prior.name].suits
        return next((support for support in narrowest_first if support in suits), "real")
    return next((support for support in narrowest_first if _within(support, *bounds_of(prior))), "real")


def bounds_of(prior: AnyPrior) -> tuple[Numbers, Numbers]:
    """The limits that a prior sets of its own accord."""
    if isinstance(prior, Prior) and prior.name == "uniform":
        return prior.arguments[0], prior.arguments[1]
    constraint = getattr(prior, "support", None)
    return getattr(constraint, "lower_bound", -math.inf), getattr(constraint, "upper_bound", math.inf)


def describe_object(thing: object) -> str:
    """A prior or an offspring function in a few words."""
    if isinstance(thing, Prior):
        return str(thing)
    if isinstance(thing, Unsaved):
        return thing.description
    if hasattr(thing, "arg_constraints"):
        arguments = ", ".join(f"{name}={getattr(thing, name, '?')}" for name in thing.arg_constraints)
        return f"{type(thing).__name__}({arguments})"
    return getattr(thing, "__name__", type(thing).__name__)


def _within(support: Support, low: Numbers, high: Numbers) -> bool:
    least, most = LIMITS[support]
    inside = (low >= least) & (high <= most)
    return bool(inside.all() if hasattr(inside, "all") else inside)


def _argument_names(name: str) -> tuple[str, ...]:
    if name not in DISTRIBUTIONS:
        raise InputError(f"{name!r} is not a known distribution. {suggest(name, DISTRIBUTIONS)}")
    return DISTRIBUTIONS[name].arguments


def _signature(name: str) -> str:
    return f"{name}({', '.join(DISTRIBUTIONS[name].arguments)})"
