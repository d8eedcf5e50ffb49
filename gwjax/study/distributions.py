"""The distributions that a prior can name. To add one, list it here.

Their densities use arithmetic alone, so the same lines serve NumPy and JAX, and neither is imported.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma, log, pi
from typing import Any, Literal, NamedTuple

Support = Literal["positive", "unit", "real", "simplex"]
#: Arrays of NumPy or of JAX.
Numbers = Any

_LOG_ROOT_2PI = log(2 * pi) / 2


class At(NamedTuple):
    """A value, with the logs that a density needs, which keep their digits where the value loses them."""

    x: Numbers
    log: Numbers
    #: log(1 - x)
    log_rest: Numbers


@dataclass(frozen=True)
class Distribution:
    arguments: tuple[str, ...]
    suits: tuple[Support, ...]
    #: The log-density of one number, less a constant, from an `At` and the arguments.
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
    # The law of x when 1 / sqrt(x) is halfnormal(sigma). On k it favours Poisson offspring.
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
