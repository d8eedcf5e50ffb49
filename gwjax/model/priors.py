"""Each free parameter as unconstrained coordinates, with its prior on them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray
from scipy.special import expit, logit, softmax

from gwjax.errors import InputError
from gwjax.study import Parameter, Prior
from gwjax.study.priors import Unsaved

# Priors that are normal on the coordinates themselves, and so need no change of variables.
_NORMAL = ("lognormal", "logitnormal", "normal")
_DISTRIBUTIONS = {
    "gamma": dist.Gamma,
    "exponential": dist.Exponential,
    "halfnormal": dist.HalfNormal,
    "uniform": dist.Uniform,
    "beta": dist.Beta,
}
_LIMITS = {
    "positive": (0.0, math.inf),
    "unit": (0.0, 1.0),
    "simplex": (0.0, 1.0),
    "real": (-math.inf, math.inf),
}


class Unknown:
    """A free parameter: the log of a positive one, the logit of a bounded one, the log-ratios of a simplex."""

    def __init__(self, parameter: Parameter, n_types: int) -> None:
        self.parameter, self.prior = parameter, parameter.prior
        self.is_simplex = parameter.support == "simplex"
        self.size = n_types - 1 if self.is_simplex else 1
        self.low, self.high = _LIMITS[parameter.support]
        if isinstance(self.prior, Prior):
            if self.prior.name == "uniform":
                self.low, self.high = self.prior.arguments
        elif not isinstance(self.prior, Unsaved):
            self._adopt(self.prior, (n_types,) if self.is_simplex else ())

    def _adopt(self, prior: Any, shape: tuple[int, ...]) -> None:
        """Check a NumPyro distribution, and keep within its support."""
        label = self.parameter.label
        if prior.shape() != shape:
            raise InputError(f"The prior for {label} has shape {prior.shape()}; it must have shape {shape}.")
        if not self.is_simplex:
            self.low = max(self.low, float(getattr(prior.support, "lower_bound", -math.inf)))
            self.high = min(self.high, float(getattr(prior.support, "upper_bound", math.inf)))
            if not self.low < self.high:
                raise InputError(f"The prior for {label} allows it no valid value; choose another.")

    def constrain(self, free: Array) -> Array:
        if self.is_simplex:
            logs = jnp.append(free, 0)
            return jnp.exp(logs - jax.nn.logsumexp(logs))
        if math.isfinite(self.high - self.low):
            return self.low + (self.high - self.low) * jax.nn.sigmoid(free[0])
        if math.isfinite(self.low):
            return self.low + jnp.exp(free[0])
        return self.high - jnp.exp(-free[0]) if math.isfinite(self.high) else free[0]

    def unconstrain(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The coordinates [draws, size] of values [draws] or [draws, types]."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.is_simplex:
                free = np.log(values[:, :-1] / values[:, -1:])
            elif math.isfinite(self.high - self.low):
                free = logit((values - self.low) / (self.high - self.low))
            elif math.isfinite(self.low):
                free = np.log(values - self.low)
            else:
                free = -np.log(self.high - values) if math.isfinite(self.high) else values
        return np.nan_to_num(free, nan=0, posinf=700, neginf=-700).reshape(len(values), -1)

    def log_prior(self, free: Array) -> Array:
        """The prior's log-density on the coordinates, up to a constant."""
        if isinstance(self.prior, Prior) and self.prior.name in _NORMAL:
            mu, sigma = self.prior.arguments
            return -0.5 * (((free - mu) / sigma) ** 2).sum()
        if self.is_simplex:
            logs = jax.nn.log_softmax(jnp.append(free, 0))
            if isinstance(self.prior, Prior):
                return (np.array(self.prior.arguments, free.dtype) * logs).sum()
            return self.prior.log_prob(jnp.exp(logs)) + logs.sum()
        law = (
            _DISTRIBUTIONS[self.prior.name](*self.prior.arguments)
            if isinstance(self.prior, Prior)
            else self.prior
        )
        value, slope = jax.jvp(self.constrain, (free,), (jnp.ones_like(free),))
        return law.log_prob(value) + jnp.log(slope)

    def sample(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Draws from the prior: in NumPy where possible, since compiling JAX's samplers takes seconds."""
        if not isinstance(self.prior, Prior):
            draws = np.asarray(self.prior.sample(jax.random.key(rng.integers(2**31)), (count,)), np.float64)
            inside = draws if self.is_simplex else draws[(draws >= self.low) & (draws <= self.high)]
            if len(inside) == 0:
                raise InputError(
                    f"The prior for {self.parameter.label} has almost no mass on its valid values."
                )
            return np.resize(inside, draws.shape)
        match self.prior.name, self.prior.arguments:
            case "dirichlet", concentration:
                return rng.dirichlet(np.broadcast_to(concentration, self.size + 1), count)
            case "logitnormal", (mu, sigma):
                logs = rng.normal(mu, sigma, (count, self.size))
                return (
                    softmax(np.pad(logs, ((0, 0), (0, 1))), axis=1) if self.is_simplex else expit(logs[:, 0])
                )
            case "gamma", (shape, rate):
                return rng.gamma(shape, 1 / rate, count)
            case "exponential", (rate,):
                return rng.exponential(1 / rate, count)
            case "halfnormal", (sigma,):
                return np.abs(rng.normal(0, sigma, count))
            case name, arguments:
                return getattr(rng, name)(*arguments, count)
