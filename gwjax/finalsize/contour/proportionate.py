"""Proportionate mixing, by Lagrange's inversion in one variable, for any number of types.

If every new case draws its type from the same shares, a negative multinomial G_j(h) depends on h only through
t = share @ h, and is g_j(t), the negative binomial PGF of all that a type-j case causes. The final-size equation
is then one equation. With d the chance of detection,

    t = psi_0(t) + sum_c x_c psi_c(t),
    psi_c = sum over the types j in class c of share_j d_j g_j,    psi_0 = sum_j share_j (1 - d_j) g_j.

Let t0 = psi_0(t0), which is 0 if every case is detected, and put t = t0 + s. Then t - psi_0(t) = s (1 - chi(s)),
for chi(s) = (psi_0(t0 + s) - t0) / s. Let F(t) be the product of the index cases' g, and m the counts by class
of the n other cases. Lagrange's theorem gives

    P(m) = (n - 1)! / prod_c m_c! * [s^(n - 1)] F'(t) prod_c psi_c(t)^m_c / (1 - chi(s))^n,    or F(t0) if n = 0.

Every factor is a mixture of Poisson generating functions, so `Quadrature` finds the coefficient from about
5.5 sqrt(n) values. An index case that might have been missed, or might be in any of several classes, gives one
such *integral* for each possibility, and a cell is their sum.

Most line lists do not say which case was the index case, and that sum over the classes needs only one integral.
Leave such a *hidden* index case among the counts m, with n = |m| - 1. Any of those cases may be it, with the
weight index_probs_j / share_j if its type is j. So, if e_j(t) is the number of them that are expected to be of
type j when each class's types are weighted by their terms in psi_c, then F' is replaced by

    sum_j e_j * index_probs_j / share_j * (F g_j)' / g_j,    or by that with F g_j for (F g_j)' if n = 0.

Derivatives are right along any change that keeps the mixing proportionate. If the mean matrix is not of that
form, the error says so.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Integer

from gwjax import kernels
from gwjax.finalsize.cells import Cells, Situation, overlaps
from gwjax.finalsize.coefficients import Coefficient, Quadrature
from gwjax.finalsize.contour.costs import has_unidentified_index_case, proportionate_parts
from gwjax.finalsize.estimate import Estimate, Planned
from gwjax.finalsize.exact.gamma_poisson import (
    gamma_poisson,
    log_pgf_of_complement,
    undetected,
    without_zeros,
)
from gwjax.kernels import Number, materialised
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Flags, Floats, Integers, indices, log_factorial, padded, ranges, rounded_up

#: How a case comes by its type: from the shares, from `index_probs`, or as an index case of one known type.
_BY_SHARE, _BY_INDEX_PROBS, _GIVEN = range(3)
#: What is known of its detection.
_DETECTED, _MISSED, _SET_ASIDE = range(3)
_LEAST_FACTORS, _LEAST_INTEGRALS = 8, 16


class _Powers(NamedTuple):
    """The powers of an integrand's factors: of each g_j, and of each mixture of several."""

    of_types: Float[PlanArray, "*integrals types"]
    #: None if all are 0.
    of_mixtures: Float[PlanArray, "*integrals mixtures"] | None


class _Integrand(NamedTuple):
    """F'(t) prod psi^m / (1 - chi)^n, over the types that it involves, with each factor scaled to 1 at s = 0."""

    #: g_j(t0 + s) / g_j(t0) is (1 - rate_j s)^-k_j.
    rate: Float[Array, "*integrals types"]
    k: Float[Array, "*integrals types"]
    #: The weights of the g_j in each mixture; None if there is none.
    mixtures: Float[Array, "*integrals mixtures types"] | None
    #: The terms of psi_0(t0); None if every case is detected.
    missed: Float[Array, "*integrals types"] | None
    #: index_probs / share, or 0 without a hidden index case; None if no integral has one.
    hidden: Float[Array, "*integrals types"] | None
    counted: _Powers
    index_cases: _Powers
    n: Float[PlanArray, "*integrals"]

    def log_value(self, x: Number) -> Number:
        """For one integral, at s = x [1, points]."""
        excess = x * -self.rate[:, None]
        log_g = materialised(kernels.log1p(excess) * -self.k[:, None])
        log_slope = materialised((1 / (1 + excess)) * (self.k * self.rate)[:, None])
        log_value = _weighted_sum(self.counted.of_types + self.index_cases.of_types, log_g)

        if self.missed is not None:
            rise = kernels.expm1(_within_range(log_g))
            chi = _weighted_sum(self.missed, rise) * (1 / x[0])
            log_value += kernels.log1p(chi * -1) * -self.n
        if self.mixtures is not None:
            g = kernels.exp(_within_range(log_g)) if self.missed is None else 1 + rise
            mixed = materialised((g[None] * self.mixtures[:, :, None]).sum(axis=1))
            powers = [
                part.of_mixtures for part in (self.counted, self.index_cases) if part.of_mixtures is not None
            ]
            log_value += _weighted_sum(sum(powers[1:], powers[0]), kernels.log(mixed))

        def expected_by_type(powers: _Powers) -> Number | PlanArray:
            if powers.of_mixtures is None or self.mixtures is None:
                return powers.of_types[:, None]
            weights = powers.of_mixtures[:, None] * self.mixtures
            return (
                materialised(g * ((1 / mixed)[:, None] * weights[:, :, None]).sum(axis=0))
                + powers.of_types[:, None]
            )

        # F' / F, or 1 if F is not differentiated.
        factor = (log_slope * expected_by_type(self.index_cases)).sum(axis=0) * (self.n > 0) + (self.n == 0)
        if self.hidden is not None:
            by_hidden_type = (log_slope * (self.n > 0) + factor[None]) * expected_by_type(self.counted)
            factor = _weighted_sum(self.hidden, by_hidden_type) + factor * (self.hidden.max() == 0)
        return materialised(log_value + kernels.log(materialised(factor)))


def _weighted_sum(weights: Float[PlanArray, " terms"], values: Number) -> Number:
    # Not `add_up`: the gradient of a sum that is spelled out takes twice as long to compile here.
    return (values * weights[:, None]).sum(axis=0)


def _within_range(log_g: Number) -> Number:
    """NaN, which turns the search for a radius back, where the squared modulus of a complex g could overflow."""
    if isinstance(log_g, kernels.Complex):
        return log_g
    return jnp.where(log_g < 0.4 * np.log(np.finfo(log_g.dtype).max), log_g, jnp.nan)


class _OneVariable(NamedTuple):
    """A process in the terms of the equation for t."""

    rate: Float[Array, " types"]
    k: Float[Array, " types"]
    missed: Float[Array, " types"] | None
    hidden: Float[Array, " types"]
    #: Each factor at t0, and the share of each type in that.
    log_factors: Float[Array, " factors"]
    mixtures: Float[Array, "factors types"]
    #: The relative error that each case adds: by rounding, and because the mixing is not exactly proportionate.
    rounding: Float[Array, ""]
    departure: Float[Array, ""]


@pytree
class Inversions:
    """Cells as sums of integrals, which are products of powers of a few factors."""

    #: A factor is the sum of g_j over its `members`, weighted by the chances of its `origin` and its `fate`.
    members: Bool[PlanArray, "factors all_types"]
    origin: Integer[PlanArray, " factors"]
    fate: Integer[PlanArray, " factors"]

    quadrature: Quadrature
    stratum: Integer[PlanArray, " integrals"]
    #: None if each cell is one integral.
    cell: Integer[PlanArray, " integrals"] | None
    log_weight: Float[PlanArray, " integrals"]
    powers: Float[PlanArray, "integrals factors"]
    #: The types of an integral's `_Integrand`, and which of them its factors hold.
    types: Integer[PlanArray, "integrals types"]
    is_held: Bool[PlanArray, "integrals types"]
    mixed_factor: Integer[PlanArray, "integrals mixtures"]
    #: None if no integral has one.
    has_hidden_case: Bool[PlanArray, " integrals"] | None
    counted: _Powers
    index_cases: _Powers
    n: Float[PlanArray, " integrals"]

    def evaluate(self, strata: Strata) -> Estimate:
        processes = strata.map(self._in_one_variable)
        log_factors, rounding, departure = strata.gather(
            (processes.log_factors, processes.rounding, processes.departure), self.stratum
        )
        found = self.quadrature.coefficients(_Integrand.log_value, self._integrands(processes), rounding)
        n_cases = self.powers.sum(axis=1)
        uncertainty = found.uncertainty + jnp.abs(found.value) * (n_cases * (rounding + departure))
        log_scale = found.log_scale + self.log_weight + (self.powers * log_factors).sum(axis=1)
        integrals = Coefficient(found.value, uncertainty, log_scale)
        return (integrals if self.cell is None else _summed(integrals, jnp.asarray(self.cell))).estimate()

    def _in_one_variable(self, process: Process) -> _OneVariable:
        offspring, detection = gamma_poisson(process), process.detection
        limits, ones = np.finfo(offspring.dtype), jnp.ones(offspring.n_types, offspring.dtype)
        mean = without_zeros(offspring.mean)
        share = mean.sum(axis=0) / mean.sum()
        proportionate = mean.sum(axis=1)[:, None] * share[None]
        departure = (jnp.abs(mean - proportionate) / (proportionate + limits.tiny**0.3)).max()

        if detection is None:
            log_none, slopes = log_pgf_of_complement(offspring, ones)
            fates, magnification = [ones, ones, ones], ones[0]
        else:
            root = undetected(offspring, detection)
            log_none, slopes = root.log_none, root.rate
            fates = [detection, without_zeros(1 - detection), ones]
            # 1 - chi is a difference, and is least at R = 1 with little detection.
            magnification = root.magnification + root.chains.sum(axis=1).max()
        none, k = jnp.exp(log_none), offspring.finite_dispersion
        origins = jnp.stack([share, without_zeros(process.index_probs), ones])
        terms = jnp.where(self.members, origins[self.origin] * jnp.stack(fates)[self.fate] * none[None], 0)
        factors = terms.sum(axis=1)
        rounding = limits.eps * 4 * magnification * (1 - log_none.min())
        return _OneVariable(
            rate=without_zeros(slopes.sum(axis=1)) / k,
            k=k,
            missed=None if detection is None else share * (1 - detection) * none,
            hidden=without_zeros(process.index_probs) / share,
            log_factors=kernels.safe_log(factors),
            mixtures=terms / factors[:, None],
            rounding=jax.lax.stop_gradient(rounding),
            departure=jax.lax.stop_gradient(departure),
        )

    def _integrands(self, processes: _OneVariable) -> _Integrand:
        place = (self.stratum[:, None], self.types)
        missed = None if processes.missed is None else processes.missed[place]
        # A type that takes no part must not limit the radius by its singularity.
        takes_part = self.is_held if missed is None else self.is_held | (missed > 0)
        mixtures = None
        if self.mixed_factor.shape[1]:
            mixtures = processes.mixtures[
                self.stratum[:, None, None], self.mixed_factor[:, :, None], self.types[:, None]
            ]
        hidden = None
        if self.has_hidden_case is not None:
            hidden = jnp.where(self.has_hidden_case[:, None], processes.hidden[place], 0)
        rate = jnp.where(takes_part, processes.rate[place], 0)
        return _Integrand(
            rate, processes.k[place], mixtures, missed, hidden, self.counted, self.index_cases, self.n
        )


def _summed(integrals: Coefficient, cell: Integer[Array, " integrals"]) -> Coefficient:
    """The sum for each cell, then padding."""
    log_scale = kernels.segment_max(integrals.log_scale, cell, len(cell))
    scale = jnp.exp(integrals.log_scale - log_scale[cell])
    value, uncertainty = (jax.ops.segment_sum(column * scale, cell, len(cell)) for column in integrals[:2])
    return Coefficient(value, uncertainty, log_scale)


def plan_proportionate(cells: Cells, situation: Situation) -> list[Planned]:
    """Parts for exact cells."""
    return [
        Planned(_plan_part(cells[rows], situation), rows) for rows in proportionate_parts(cells, situation)[0]
    ]


class _Factor(NamedTuple):
    members: Flags
    origin: int
    fate: int


class _Integrals(NamedTuple):
    cell: Integers
    has_hidden_case: Flags
    #: [integrals, classes]: the index cases that are still to be given a factor.
    seeds: Integers
    set_aside: Integers
    #: [integrals, factors]. The first factors are the classes' psi.
    powers: Integers
    log_weight: Floats

    def take(self, rows: Integers | Flags) -> "_Integrals":
        return jax.tree.map(lambda column: column[rows], self)

    def with_factor(self, start: int, seeds: Integers, set_aside: Integers | int = 0) -> "_Integrals":
        """With so many of the index cases of class `start` in one more factor."""
        return self._replace(
            seeds=self.seeds - seeds[:, None] * (np.arange(self.seeds.shape[1]) == start),
            powers=np.column_stack([self.powers, seeds + set_aside]),
            log_weight=self.log_weight - log_factorial(seeds),
        )


def _with_hidden_cases(cells: Cells, thinned: bool) -> _Integrals:
    """Each cell, with one unidentified index case hidden among the counts; and, if it could be, with it missed."""
    is_unidentified = has_unidentified_index_case(cells)
    cell, is_missed = ranges(1 + (is_unidentified & thinned))
    one_case = is_unidentified[cell, None] * (np.arange(len(cells.classes)) == len(cells.classes) - 1)
    seeds, set_aside = cells.seeds[cell] - one_case, cells.set_aside[cell] + one_case * is_missed[:, None]
    is_hidden = is_unidentified[cell] & (is_missed == 0)
    return _Integrals(cell, is_hidden, seeds, set_aside, cells.counts[cell], log_factorial(seeds).sum(axis=1))


def _list_integrals(cells: Cells, thinned: bool) -> tuple[list[_Factor], _Integrals]:
    """An integral for each way to take the index cases out of the counts, and the factors that they need."""
    classes = cells.classes
    factors = [_Factor(members, _BY_SHARE, _DETECTED) for members in classes]
    integrals = _with_hidden_cases(cells, thinned)
    for start in np.flatnonzero((integrals.seeds + integrals.set_aside).any(axis=0)).tolist():
        origin = _GIVEN if start < cells.n_types else _BY_INDEX_PROBS
        is_counted = integrals.powers[integrals.seeds[:, start] > 0, : len(classes)].any(axis=0)
        for counted in np.flatnonzero(overlaps(cells)[start] * is_counted):
            source, taken = ranges(np.minimum(integrals.seeds[:, start], integrals.powers[:, counted]) + 1)
            integrals = integrals.take(source).with_factor(start, taken)
            integrals.powers[:, counted] -= taken
            factors.append(_Factor(classes[start] & classes[counted], origin, _DETECTED))
        # Those that are left were missed. Where none can be, only those that are set aside are not counted.
        integrals = integrals.take((integrals.seeds[:, start] == 0) | thinned)
        integrals = integrals.with_factor(start, integrals.seeds[:, start], integrals.set_aside[:, start])
        factors.append(_Factor(classes[start], origin, _MISSED if thinned else _SET_ASIDE))
    return factors, integrals.take(
        integrals.powers[:, : len(classes)].sum(axis=1) >= integrals.has_hidden_case
    )


def _leading(is_wanted: Flags, width: int) -> Integers:
    """The columns that each row wants, and then others, up to `width`."""
    return np.argsort(~is_wanted, axis=1, kind="stable")[:, :width]


def _plan_part(cells: Cells, situation: Situation) -> Inversions:
    factors, (cell, has_hidden_case, _, _, powers, log_weight) = _list_integrals(cells, situation.thinned)
    members, origin, fate = map(np.array, zip(*factors, strict=True))
    counts = powers * (origin == _BY_SHARE)
    n = counts.sum(axis=1) - has_hidden_case
    degree = np.maximum(n - 1, 0)
    log_weight = log_weight + log_factorial(degree) - log_factorial(counts).sum(axis=1)

    is_mixed, is_held = members.sum(axis=1) > 1, (powers > 0) @ members
    n_types = (
        cells.n_types if situation.thinned else rounded_up(is_held.sum(axis=1).max(initial=1), exact_above=4)
    )
    types = _leading(is_held, n_types)
    has_mixed = (powers > 0) & is_mixed
    mixed = _leading(has_mixed, int(has_mixed.sum(axis=1).max(initial=0)))
    # Unused places repeat a factor that the integral has, since a mixture of types that it lacks would be 0.
    is_used = np.take_along_axis(has_mixed, mixed, axis=1)
    mixed_factor = np.where(is_used, mixed, powers.argmax(axis=1)[:, None])

    is_one_each = np.array_equal(cell, np.arange(len(cells)))
    length = rounded_up(max(len(cell), len(cells)) + (not is_one_each), _LEAST_INTEGRALS, exact_above=32)
    n_factors = rounded_up(len(factors), _LEAST_FACTORS)

    def numbers(values: Integers) -> Floats:
        return padded(values.astype(situation.dtype), length)

    def split(powers: Integers) -> _Powers:
        of_types = np.take_along_axis((powers * ~is_mixed) @ members, types, axis=1)
        of_mixtures = np.take_along_axis(powers, mixed, axis=1) * is_used
        return _Powers(numbers(of_types), numbers(of_mixtures) if of_mixtures.any() else None)

    return Inversions(
        members=padded(members, n_factors),
        origin=indices(origin, n_factors),
        fate=indices(fate, n_factors),
        quadrature=Quadrature.plan(
            degree[:, None], situation.dtype, is_mixed_poisson=True, n_functions=length
        ),
        stratum=indices(cells.stratum[cell], length, cells.stratum[cell[0]]),
        cell=None if is_one_each else indices(cell, length, length - 1),
        log_weight=padded(log_weight.astype(situation.dtype), length),
        powers=numbers(np.pad(powers, [(0, 0), (0, n_factors - len(factors))])),
        types=padded(types.astype(np.uint32), length),
        is_held=padded(np.take_along_axis(is_held, types, axis=1), length),
        mixed_factor=padded(mixed_factor.astype(np.uint32), length),
        has_hidden_case=padded(has_hidden_case, length) if has_hidden_case.any() else None,
        counted=split(counts),
        index_cases=split(powers - counts),
        n=numbers(n),
    )
