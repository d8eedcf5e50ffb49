"""The other side of R = 1, for studies that are conditioned on extinction.

Given that it dies out, a supercritical process with PGF G is a subcritical one with PGF G(q h) / q, its *dual*,
where q is the probability of extinction (Athreya and Ney, Branching Processes, section I.12). So the likelihood
has a mode on each side of 1, and with groups each group may lie on either side. The dual need not be among a
model's offspring distributions, but its R is near 1 / R, and the optimiser finds the mode from there.

The R that counts is the one that the source sees. If only a share p of infections keep their infector's sequence,
it is p R, and the modes mirror each other about R = 1 / p.
"""

from collections.abc import Callable
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.inference.batch import Batched
from gwjax.model.density import Density
from gwjax.model.model import Model
from gwjax.shapes import Flags, Floats, unique_rows
from gwjax.study.parameters import name_in

#: Up to so many groups, every choice of sides is tried. Up to the second number, each group is flipped alone.
FEW_GROUPS, MANY_GROUPS = 4, 40
_MOST_CHOICES = 64
#: log R is linear in most models' coordinates, and then one Gauss-Newton step is exact.
_NEWTON_STEPS, _LONGEST_STEP, _NEAR_ENOUGH = 4, 3.0, 0.01
#: Where groups cannot move apart, those that are to flip count this many times as much as those that are to stay.
_WEIGHT_OF_FLIPPED = 10.0
_DIFFERENCE_STEP = 1e-2


def is_conditioned(model: Model) -> bool:
    return any(term.condition_on_extinction for term in model.density.terms)


class Mirror:
    """log R in each *group*: each set of strata of the conditioned sources that always have the same R.

    Args:
        of_model: the model's positions, if those that this is given are on another scale.

    Attributes:
        coefficients: the coordinates in which log R is linear: its level, ratios and random effects.
    """

    def __init__(self, model: Model, of_model: Callable[[Floats], Floats] = np.asarray) -> None:
        self._of_model = of_model
        names = [name_in(label) for label in model.coordinates]
        self.coefficients: Flags = np.isin(names, ["R", "R_ratio", "R_effect"])
        self._movable = self.coefficients | ("R" not in names)  # R may follow from other parameters
        self._batched = Batched(
            _seen_by_sources,
            model.density,
            np.zeros(model.size, model.dtype),
            capacity=32,
            devices=jax.local_devices()[:1],
            keep=model.is_portable,
        )
        # Strata that agree at two arbitrary positions agree everywhere.
        log_R = self._batched(model.starting_points(np.random.default_rng(0), 2))[0]
        self._strata = np.sort(unique_rows(np.nan_to_num(log_R).T.round(5))[0])
        self.n_groups = len(self._strata)

    def log_R(self, positions: Floats) -> Floats:
        """[positions, groups]."""
        return np.nan_to_num(self._batched(self._of_model(positions))[0][:, self._strata].astype(float)).clip(
            -70, 70
        )

    def sides(self, positions: Floats) -> Flags:
        """[positions, groups]: which groups are supercritical."""
        return self.log_R(positions) > 0

    def critical_R(self, position: Floats) -> float:
        """The value of the reported R about which the modes mirror each other: 1, or 1 / p."""
        return float(np.exp(-self._batched(self._of_model(position[None]))[1][0]))

    def jacobian(self, position: Floats, of: Flags | None = None) -> Floats:
        """The derivatives [groups, size] of log R, by differences; with `of`, for those coordinates only."""
        of = np.ones(len(position), bool) if of is None else of
        log_R = self.log_R(np.vstack([position, position + _DIFFERENCE_STEP * np.eye(len(position))[of]]))
        jacobian = np.zeros((self.n_groups, len(position)))
        jacobian[:, of] = (log_R[1:] - log_R[0]).T / _DIFFERENCE_STEP
        return jacobian

    def images(self, position: Floats) -> Floats:
        """Positions [images, size] like this one, but with log R negated for all groups (the first) or for some."""
        log_R = self.log_R(position[None])[0]
        images = []
        for flipped in self._choices(position):
            # With every group flipped, any trend in R changes its sign too.
            start = np.where(self.coefficients, -position, position) if flipped.all() else position
            images.append(self._moved_to(np.where(flipped, -log_R, log_R), flipped, start))
        return np.array(images)

    def _moved_to(self, wanted: Floats, flipped: Flags, position: Floats) -> Floats:
        """The position near this one where log R is as wanted, by weighted least squares."""
        weights = np.where(flipped, _WEIGHT_OF_FLIPPED, 1.0)
        for _ in range(_NEWTON_STEPS):
            missing = wanted - self.log_R(position[None])[0]
            if np.abs(missing).max() < _NEAR_ENOUGH:
                break
            jacobian = weights[:, None] * self.jacobian(position, self._movable)
            step = np.linalg.lstsq(jacobian, weights * missing, rcond=1e-4)[0]
            position = position + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return position

    def _choices(self, position: Floats) -> list[Flags]:
        """Sets of groups to flip: all of them, those that share a level of one covariate, and each alone."""
        groups = self.n_groups
        if groups <= FEW_GROUPS:
            return [np.array(sides) for sides in product((True, False), repeat=groups) if any(sides)]
        choices = [np.ones(groups, bool)]
        for derivatives in self.jacobian(position, self.coefficients).T.round(2):
            if len(levels := np.unique(derivatives)) == 2:  # the coordinate is the effect of one level
                choices += [derivatives == level for level in levels]
        if groups <= MANY_GROUPS:
            choices += list(np.eye(groups, dtype=bool))
        distinct = {choice.tobytes(): choice for choice in choices}.values()
        # Small flips come first, since the sampler can combine them into the larger ones.
        return sorted(distinct, key=lambda choice: choice.sum() % groups)[:_MOST_CHOICES]


def _seen_by_sources(
    density: Density, position: Float[Array, " size"]
) -> tuple[Float[Array, " strata"], Float[Array, ""]]:
    """log R in each conditioned stratum, and their mean log p."""
    values = density.constrain(position)[0]
    shares = [
        term.model.strata(values).map(
            lambda process: jnp.asarray(process.parameters.get("same_sequence", 1.0))
        )
        for term in density.terms
        if term.condition_on_extinction
    ]
    return density.log_R_of_strata(position), jnp.log(jnp.concatenate(shares)).mean()
