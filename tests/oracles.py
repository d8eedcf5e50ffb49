"""Slow, plain answers to check gwjax against. Nothing here imports gwjax or JAX, or shares a method with them.

The main oracle expands H = w * G(H) as a power series, a coefficient at a time, in 200-digit decimals. That is
enough for a tail to be one minus a sum.
"""

import collections
import decimal
import functools
import itertools
import json
import math
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
from scipy.special import gammaln

_CONTEXT = decimal.Context(prec=200)
_NEGLIGIBLE = Decimal("1e-180")


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())["values"]


def _precise(function):
    @functools.wraps(function)
    def wrapped(*args, **kwargs):
        with decimal.localcontext(_CONTEXT):
            return function(*args, **kwargs)

    return wrapped


def _decimals(values, shape):
    return np.vectorize(Decimal, otypes=[object])(np.broadcast_to(np.asarray(values, float), shape))


def _log(p):
    return float(p.ln(decimal.Context(prec=20))) if p > 0 else -math.inf


def _inverse(matrix):
    n = len(matrix)
    work = np.hstack([matrix, _decimals(np.eye(n), (n, n))])
    for i in range(n):
        work[i] /= work[i, i]
        for row in set(range(n)) - {i}:
            work[row] -= work[i] * work[row, i]
    return work[:, n:]


def _product(a, b):
    """The product of two power series, truncated to their box."""
    product = np.zeros_like(a)
    for power in np.ndindex(a.shape):
        product[power] = (a[_up_to(power)] * np.flip(b[_up_to(power)])).sum()
    return product


def _up_to(power):
    return tuple(slice(p + 1) for p in power)


@dataclass
class Series:
    """A gamma-Poisson law: negative multinomial if `shared`, otherwise independent negative binomial."""

    mean: np.ndarray
    dispersion: np.ndarray
    detection: np.ndarray = 1.0
    shared: bool = True

    def __post_init__(self):
        self.n = len(self.mean)
        self.m = _decimals(self.mean, (self.n, self.n))
        self.k = _decimals(np.minimum(self.dispersion, 1e30), self.n)
        self.p = _decimals(self.detection, self.n)

    @_precise
    def logpmf(self, seeds, counts):
        """log P(exactly counts[c] are detected), starting from the index cases seeds[c]."""
        h = self._expand(range(self.n), np.max(counts, axis=0) + 1)
        return np.array([_log(self._seeded(h, s, c)[tuple(c)]) for s, c in zip(seeds, counts, strict=True)])

    @_precise
    def logtail(self, seeds, at_least):
        """log P(at least so many are detected, or the cluster never ends): totals [cells] or [cells, types]."""
        at_least = np.asarray(at_least)
        if at_least.ndim == 1:
            faces, at_least = [[0] * self.n], at_least[:, None]
        else:
            subsets = list(itertools.product((False, True), repeat=self.n))[1:]
            faces = [[j if counted else None for j, counted in enumerate(subset)] for subset in subsets]
        tails = [Decimal(1)] * len(at_least)
        for face in faces:  # inclusion and exclusion over the types that fall short
            counted = np.isin(range(at_least.shape[1]), [axis for axis in face if axis is not None])
            short = np.where(counted, at_least - 1, 0)
            h = self._expand(face, np.maximum(short.max(axis=0), 0) + 1)
            for row in np.flatnonzero((short >= 0).all(axis=1)):
                tails[row] += (-1) ** int(counted.sum()) * self._seeded(h, seeds[row], short[row]).sum()
        return np.array([_log(tail if tail > _NEGLIGIBLE * 10**10 else 0) for tail in tails])

    @_precise
    def extinction(self):
        return self._root(_decimals(1, self.n)).astype(float)

    @staticmethod
    def _seeded(h, seeds, power):
        return functools.reduce(_product, [h[j][_up_to(power)] for j in np.repeat(range(len(h)), seeds)])

    def _at(self, h):
        """G(h), and `rate` such that G_i(h + x) / G_i(h) is the product over f of (1 - rate[i, f] . x)^-k_i."""
        pools = np.ones((1, self.n), int) if self.shared else np.eye(self.n, dtype=int)
        means = self.m[:, None] * pools.astype(object)
        scale = self.k[:, None] + means @ (1 - h)
        return (self.k[:, None] / scale).prod(axis=1) ** self.k, means / scale[:, :, None]

    def _newton_inverse(self, w, value, rate):
        return _inverse(_decimals(np.eye(self.n), self.m.shape) - (w * value * self.k)[:, None] * rate.sum(1))

    def _root(self, w):
        h = _decimals(0, self.n)
        for _ in range(1000):
            value, rate = self._at(h)
            step = self._newton_inverse(w, value, rate) @ (w * value - h)
            h = h + step
            if max(abs(step)) < _NEGLIGIBLE:
                return h
        raise ArithmeticError("Newton's method did not settle")

    def _expand(self, axis_of, box):
        """H [types, *box], where a detected case of type j adds one to the power on axis `axis_of[j]`."""
        n, box = self.n, tuple(box)
        p = np.array([0 if axis is None else p for axis, p in zip(axis_of, self.p, strict=True)], object)
        root = self._root(1 - p)
        value, rate = self._at(root)
        inverse = self._newton_inverse(1 - p, value, rate)
        degree = np.indices(box).sum(axis=0).astype(object)
        h, g = np.zeros((2, n, *box), object)
        # With u = rate . (H - H(0)), the series of log G is that of -k log(1 - u), summed over factors.
        u, log_factor = np.zeros((2, *rate.shape[:2], *box), object)
        log_g = np.zeros_like(g)
        origin = (..., *[0] * len(box))
        h[origin], g[origin] = root, value

        def convolve(a, b, power):
            """The coefficient of (z d/dz a) * b, over its degree."""
            window, axes = (..., *_up_to(power)), tuple(range(-len(box), 0))
            return (a[window] * degree[window] * np.flip(b[window], axes)).sum(axis=axes) / Decimal(
                sum(power)
            )

        for power in list(np.ndindex(box))[1:]:
            here = (..., *power)
            # First without the terms that are linear in this coefficient of H, which a solve then supplies.
            log_factor[here] = convolve(log_factor, u, power)
            log_g[here] = self.k * log_factor[here].sum(axis=1)
            g[here] = convolve(log_g, g, power)
            known = (1 - p) * g[here]
            for j, axis in enumerate(axis_of):
                if axis is not None and power[axis]:
                    known[j] += p[j] * g[(j, *np.subtract(power, np.arange(len(box)) == axis))]
            h[here] = inverse @ known
            u[here] = rate @ h[here]
            log_factor[here] += u[here]
            log_g[here] += self.k * u[here].sum(axis=1)
            g[here] += value * self.k * u[here].sum(axis=1)
        return h


def recorded_logpmf(law, cells, index_probs):
    """Exact cells in classes, for a `Series`: the sum over every way to give each case and index case a type.

    If n_j cases of type j are detected, each is marked by the sum of its classes' variables, so sharing them
    out among the classes has a multinomial coefficient. An index case that is set aside is one more of its type.
    """
    n = law.n

    def ways(class_counts):
        """{counts by type: the product over classes of 1 / (the factorials of the class's share)}."""
        found = {(0,) * n: 1.0}
        for members, count in zip(cells.classes, class_counts, strict=True):
            shares = itertools.combinations_with_replacement(np.flatnonzero(members), count)
            shares = [np.bincount(np.array(share, int), minlength=n) for share in shares]
            found, before = collections.Counter(), found
            for (counts, weight), share in itertools.product(before.items(), shares):
                found[tuple(counts + share)] += weight / _factorials(share)
        return found

    def index_cases(by_class):
        weights = index_probs * np.ones(n)
        for types, weight in ways(by_class).items():
            in_wider_class = np.array(types) - by_class[:n]
            yield np.array(types), weight * _factorials(by_class) * (weights**in_wider_class).prod()

    terms = [
        (row, seeds + aside, counts + aside, weight * _factorials(counts) * seed_weight * aside_weight)
        for row in range(len(cells))
        for counts, weight in ways(cells.counts[row]).items()
        for seeds, seed_weight in index_cases(cells.seeds[row])
        for aside, aside_weight in index_cases(cells.set_aside[row])
    ]
    rows, seeds, counts, weights = map(np.array, zip(*terms, strict=True))
    log_terms = law.logpmf(seeds, counts) + np.log(weights)
    return np.array([np.logaddexp.reduce(log_terms[rows == row]) for row in range(len(cells))])


def _factorials(counts):
    return math.prod(map(math.factorial, counts))


def one_type_logpmf(R, k, size, seeds=1):
    """Dwass's formula for negative binomial offspring; for k = inf, the Borel-Tanner law."""
    size = np.asarray(size, float)
    caused = size - seeds
    common = np.log(seeds / size) - gammaln(caused + 1)
    if k == np.inf:
        return common + caused * np.log(R * size) - R * size
    rising = gammaln(k * size + caused) - gammaln(k * size)
    return common + rising + caused * np.log(R / (R + k)) - k * size * np.log1p(R / k)


def random_laws(seed, count, n_types):
    """Mean matrices with R from 0.02 to 10, half of them with zeros, and a k from 0.01 to 1e6 for each type."""
    rng = np.random.default_rng(seed)
    means = []
    while len(means) < count:
        shape = np.exp(rng.normal(0, rng.choice([0.5, 1.5]), (n_types, n_types)))
        shape *= rng.random(shape.shape) >= rng.choice([0, 0.3])
        radius = np.abs(np.linalg.eigvals(shape)).max()
        if radius > 1e-3:
            means.append(shape / radius * np.exp(rng.uniform(np.log(0.02), np.log(10))))
    # Most of what is hard happens at small k, so the draws lean that way.
    k = 0.01 * 1e8 ** (rng.random((count, n_types)) ** 2)
    return np.array(means), np.where(rng.random((count, 1)) < 0.5, k[:, :1], k)


def finite_differences(function, x, step=1e-4):
    """The Jacobian [..., len(x)] by central differences of fourth order."""
    x = np.asarray(x, float)

    def slope(direction):
        near, far = (np.asarray(function(x + s * direction)) - function(x - s * direction) for s in (1, 2))
        return (8 * near - far) / (12 * step)

    return np.stack([slope(direction) for direction in step * np.eye(len(x))], axis=-1)
