"""A study as a NumPyro model, with NumPyro's own distributions as its priors."""

import math
from collections.abc import Callable, Mapping
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints, transforms

from gwjax.model.density import Density
from gwjax.model.model import Model
from gwjax.model.priors import correlations, log_moments
from gwjax.model.space import Values
from gwjax.runtime import warn_if_float32
from gwjax.shapes import Floats
from gwjax.study import load_study
from gwjax.study.keywords import Keywords
from gwjax.study.parameters import Parameter, label_of
from gwjax.study.priors import Prior, bounds_of
from gwjax.study.settings import takes_settings
from gwjax.study.vectors import CUSTOM_R, Vector

#: NumPyro's counterpart of each prior for a single number, from the same arguments.
_COUNTERPARTS: Mapping[str, Callable[..., dist.Distribution]] = {
    "lognormal": dist.LogNormal,
    "gamma": dist.Gamma,
    "exponential": dist.Exponential,
    "halfnormal": dist.HalfNormal,
    "inverse_sqrt_halfnormal": lambda sigma: dist.TransformedDistribution(
        dist.HalfNormal(sigma), transforms.PowerTransform(-2.0)
    ),
    "beta": dist.Beta,
    "logitnormal": lambda mu, sigma: dist.TransformedDistribution(
        dist.Normal(mu, sigma), transforms.SigmoidTransform()
    ),
    "normal": dist.Normal,
    "uniform": dist.Uniform,
}
#: How often a truncated prior is drawn from before it is taken to have no mass on its parameter's range.
_MOST_REJECTIONS = 10_000


@takes_settings
def numpyro_model(source: object, **settings: Unpack[Keywords]) -> Callable[[], None]:
    """A study as a function of no arguments, for NumPyro's `MCMC`, `SVI` and `Predictive`.

    Each estimated parameter is a sample site under its label, such as "R", "k[child]" or "R_ratio[period=after]".
    One with a formula is sampled as its centre, "R_centre". Every other entry of `Fit.values` is a deterministic
    site of the same name. The data enter as the factor "log_likelihood", so `Predictive` draws parameters; to draw
    data, use `predictive_check` or `simulate`.

    Unlike `fit`, NumPyro does not check the likelihood's numerical error, and does not look for the second mode of
    data that are conditioned on extinction. Call `gwjax.configure()` first, for double precision.

    Args:
        source: anything that `load_study` takes.
        **settings: likewise.

    Examples:
        >>> from numpyro.infer import Predictive
        >>> model = numpyro_model([1, 1, 2, 5], priors={"R": "gamma(2, 2)"})
        >>> Predictive(model, num_samples=100)(jax.random.key(0))["R"].shape
        (100,)
    """
    planned = Model(load_study(source, **settings))
    warn_if_float32(planned.dtype)
    structure, density = planned.structure, planned.density
    correlated = {ratios.name: matrix for ratios, matrix in correlations(structure)}
    n_types = len(planned.study.types)

    def model() -> None:
        parameters: Values = {}
        sites = set()
        for array, vector in zip(density.space.arrays, structure.vectors.values(), strict=True):
            name = CUSTOM_R if vector.name == "R" and structure.renames_R else vector.name
            if vector.log_units is None:
                labels = [label_of(name, parameter.element) for parameter in vector.parameters]
                entries = jnp.hstack(
                    [_sample(*site, n_types) for site in zip(labels, vector.parameters, strict=True)]
                )
                sites |= {
                    label for label, one in zip(labels, vector.parameters, strict=True) if one.fixed is None
                }
            else:
                entries = _sample_log_ratios(vector, correlated.get(vector.name))
            parameters[vector.name] = array.shaped(entries)
        for effects in density.space.effects:
            sd, width = effects.scales(parameters)
            scaled = numpyro.sample(f"{effects.name}_effect_scaled", dist.Normal(0, width).to_event())
            parameters[f"{effects.name}_effect"] = sd * scaled / width

        log_likelihood, values = _evaluate(density, parameters)
        numpyro.factor("log_likelihood", log_likelihood)
        for name in sorted(values.keys() - sites):
            numpyro.deterministic(name, values[name])

    return model


def distribution_of(parameter: Parameter, n_types: int) -> dist.Distribution:
    """A parameter's prior as a NumPyro distribution."""
    prior = parameter.prior
    if not isinstance(prior, Prior):
        is_whole = parameter.support == "simplex" or parameter.limits == tuple(map(float, bounds_of(prior)))
        return prior if is_whole else _Truncated(prior, parameter.limits)
    if parameter.support != "simplex":
        return _COUNTERPARTS[prior.name](*prior.arguments)
    if prior.name == "dirichlet":
        return dist.Dirichlet(jnp.broadcast_to(jnp.asarray(prior.arguments), n_types))
    log_ratios = dist.Normal(*prior.arguments).expand([n_types - 1]).to_event()
    return dist.TransformedDistribution(log_ratios, _AdditiveLogistic())


@jax.jit
def _evaluate(density: Density, parameters: Values) -> tuple[Float[Array, ""], Values]:
    parameters = density.with_centre(parameters)
    return density.log_likelihood_of(parameters), density.report.complete(density.offspring, parameters)


def _sample(site: str, parameter: Parameter, n_types: int) -> Float[Array, "..."]:
    if parameter.fixed is not None:
        return jnp.asarray(parameter.fixed)
    return jnp.asarray(numpyro.sample(site, distribution_of(parameter, n_types)))


def _sample_log_ratios(ratios: Vector, correlation: Floats | None) -> Float[Array, " ratios"]:
    """Each ratio given those before it, so that each has a site though their lognormal priors are correlated.

    With L the Cholesky factor of the correlation, log ratio = mu + sigma * (L z) for standard normal z.
    """
    count, (mu, sigma) = len(ratios.parameters), log_moments(ratios)
    root = np.eye(count) if correlation is None else np.linalg.cholesky(correlation)
    logs, scores = [], jnp.zeros(count)
    for number, ratio in enumerate(ratios.parameters):
        mean, sd = mu[number] + sigma[number] * (scores @ root[number]), sigma[number] * root[number, number]
        if root[number, :number].any():
            logs.append(jnp.log(numpyro.sample(ratio.label, dist.LogNormal(mean, sd))))
        else:
            logs.append(jnp.log(_sample(ratio.label, ratio, n_types=1)))
        scores = scores.at[number].set((logs[-1] - mean) / sd)
    return jnp.stack(logs)


class _AdditiveLogistic(transforms.ParameterFreeTransform):
    """From log(p_j / p_last) to the shares p (Aitchison and Shen 1980)."""

    domain, codomain = constraints.real_vector, constraints.simplex

    def __call__(self, x: Array) -> Array:
        return jax.nn.softmax(jnp.concatenate([x, jnp.zeros_like(x[..., :1])], axis=-1))

    def _inverse(self, y: Array) -> Array:
        return jnp.log(y[..., :-1] / y[..., -1:])

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: object = None) -> Array:
        return jnp.log(y).sum(axis=-1)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], shape[-1] + 1)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], shape[-1] - 1)


class _Truncated(dist.Distribution):
    """A prior cut to its parameter's range, up to a constant. NumPyro's own truncation serves few families."""

    pytree_data_fields = ("base",)
    pytree_aux_fields = ("limits",)

    def __init__(self, base: dist.Distribution, limits: tuple[float, float]) -> None:
        self.base, self.limits = base, limits
        super().__init__()

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        low, high = self.limits
        return constraints.interval(low, high) if math.isfinite(high) else constraints.greater_than(low)

    def log_prob(self, value: Array) -> Array:
        return self.base.log_prob(value)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def redraw(state: tuple[Array, Array]) -> tuple[Array, Array]:
            count, draws = state
            fresh = self.base.sample(jax.random.fold_in(key, count), sample_shape)
            return count + 1, jnp.where(jnp.isnan(draws) & self.support(fresh), fresh, draws)

        def is_unfinished(state: tuple[Array, Array]) -> Array:
            return (state[0] < _MOST_REJECTIONS) & jnp.isnan(state[1]).any()

        start = jnp.int32(0), jnp.full(sample_shape, jnp.nan, float)
        return jax.lax.while_loop(is_unfinished, redraw, start)[1]
