"""The other side of R = 1.

Conditioned on extinction, a supercritical law G cannot be told from its dual, G(q h) / q, which is subcritical.
So a likelihood has a peak on each side of 1, and with groups each group's R may lie on either side. The dual
need not be among a model's laws, but its R is near 1 / R, and a climb from there finds the peak if there is one.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from gwjax.model.model import Model
from gwjax.shapes import Flags, Floats
from gwjax.study.parameters import name_in

#: Points [n, coordinates] -> R for each group [n, groups].
Reproduction = Callable[[Floats], Floats]

#: Up to so many groups, every choice of sides is tried.
FEW_GROUPS = 4
_MOST_CHOICES = 64
_NEWTON_STEPS, _LONGEST_STEP = 4, 3.0
_DIFFERENCE_STEP = 1e-2


def has_mirror(model: Model) -> bool:
    return any(source.observation.condition_on_extinction for source in model.study.sources)


def mirrored_starts(model: Model, reproduction: Reproduction, point: Floats) -> Floats:
    """Points like `point`, but with R on the other side of 1 for all the groups or for some: [starts, size]."""
    log_r = log_reproduction(reproduction, point[None])[0]
    follows_from_others = "R" not in model.coordinates
    movable = coefficients_of_r(model) | follows_from_others
    starts = []
    for flipped in _choices(model, len(log_r)):
        # With every group flipped, any trend in R changes its sign too.
        start = np.where(coefficients_of_r(model), -point, point) if flipped.all() else point
        for _ in range(_NEWTON_STEPS):
            missing = np.where(flipped, -log_r, log_r) - log_reproduction(reproduction, start[None])[0]
            if np.abs(missing).max() < 0.01:
                break
            slopes = log_r_slopes(reproduction, start, movable)
            start = start + np.linalg.lstsq(slopes, missing, rcond=1e-3)[0].clip(
                -_LONGEST_STEP, _LONGEST_STEP
            )
        starts.append(start)
    return np.array(starts)


def coefficients_of_r(model: Model) -> Flags:
    """The coordinates in which log R is linear: its level, ratios and group effects, but not their spread."""
    return np.isin([name_in(label) for label in model.coordinates], ["R", "R_ratio", "R_effect"])


def log_reproduction(reproduction: Reproduction, points: Floats) -> Floats:
    return np.log(np.nan_to_num(reproduction(points).astype(float), nan=1).clip(1e-30, 1e30))


def log_r_slopes(reproduction: Reproduction, point: Floats, movable: Flags) -> Floats:
    """The derivatives [groups, size] of log R, taken as 0 for coordinates that are not `movable`."""
    steps = _DIFFERENCE_STEP * np.eye(len(point))[movable]
    log_r = log_reproduction(reproduction, np.vstack([point, point + steps]))
    slopes = np.zeros((log_r.shape[1], len(point)))
    slopes[:, movable] = (log_r[1:] - log_r[0]).T / _DIFFERENCE_STEP
    return slopes


def _choices(model: Model, groups: int) -> list[Flags]:
    """Sets of groups to flip: all of them, those that share a level of one covariate, and each alone."""
    if groups <= FEW_GROUPS:
        return [np.array(sides) for sides in product((True, False), repeat=groups) if any(sides)]
    levels: dict[object, Flags] = {}
    for quantity in model.quantities:
        if quantity.name == "R" and quantity.level:
            for level in quantity.level.at.items():
                levels.setdefault(level, np.zeros(groups, bool))[quantity.index] = True
    choices = [np.ones(groups, bool), *levels.values(), *np.eye(groups, dtype=bool)]
    return list({choice.tobytes(): choice for choice in choices}.values())[:_MOST_CHOICES]
