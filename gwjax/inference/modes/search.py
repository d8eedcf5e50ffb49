"""Finding a posterior's modes."""

import numpy as np

from gwjax.errors import InputError
from gwjax.inference.evaluator import Evaluator, Slope
from gwjax.inference.modes.climbing import Peak, climb, with_curvature
from gwjax.inference.modes.mirror import has_mirror, mirrored_starts
from gwjax.model.model import Model
from gwjax.shapes import Floats

_CLIMBS = 4
_CANDIDATES, _ROUNDS_OF_CANDIDATES = 16, 4
_APART = 1.5  # standard deviations
_NEGLIGIBLE = 12.0  # in log mass


def find_modes(model: Model, evaluate: Evaluator, slope: Slope, rng: np.random.Generator) -> list[Peak]:
    """The distinct peaks above a few scattered starts and their mirror images, the heaviest first."""
    lower, upper = np.quantile(model.prior_points(rng, 200), [0.16, 0.84], axis=0)
    widest = float((upper - lower).max())
    modes: list[Peak] = []

    def add(peaks: list[Peak]) -> None:
        for peak in peaks:
            if np.isfinite(peak.height) and all(mode.distance(peak.point) > _APART for mode in modes):
                modes.append(with_curvature(slope, peak, widest))
        modes.sort(key=lambda mode: -mode.log_mass)

    add(climb(slope, _starts(model, evaluate, rng), np.eye(model.size)))
    if not modes:
        raise InputError(
            "The model's gradient is not finite at any starting point. Check the priors and the fixed values."
        )
    mirrored: list[Peak] = []
    # The mirror images are wanted of the heaviest mode, and that may turn out to be one of the first images.
    while has_mirror(model) and len(mirrored) < 3 and not any(modes[0] is mode for mode in mirrored):
        mirrored.append(modes[0])
        starts = mirrored_starts(model, lambda points: evaluate(points).R, modes[0].point)
        add(climb(slope, starts, modes[0].covariance))
    return modes


def weighty(modes: list[Peak]) -> list[Peak]:
    """Those that hold enough of the posterior to be worth visiting."""
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]


def _starts(model: Model, evaluate: Evaluator, rng: np.random.Generator) -> Floats:
    """Scattered points at which the data are possible."""
    for _ in range(_ROUNDS_OF_CANDIDATES):
        candidates = model.starting_points(rng, _CANDIDATES).astype(float)
        if np.isfinite(evaluate(candidates).log_density).any():
            break
    return candidates[model.usable(evaluate.in_full(candidates))[:_CLIMBS]]
