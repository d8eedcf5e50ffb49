"""The likelihood-ratio test of a model with formulas against the pooled one."""

import numpy as np

from gwjax.inference.mle.scores import Scales
from gwjax.inference.mle.summits import Explorer, Summit
from gwjax.inference.modes.mirror import has_mirror
from gwjax.inference.progress import Progress
from gwjax.model.model import Model
from gwjax.shapes import Flags, Floats

_CLIMBS = 4


def likelihood_ratio(explorer: Explorer, best: Summit, progress: Progress) -> dict[str, float] | None:
    """None if no ratio is estimated, or if the pooled model is not among those that the study allows.

    The pooled model is this one with every ratio held at 1. Fitted so, it is certain to count the data at the
    same detail, and needs nothing more compiled.
    """
    model = explorer.surface.model
    if (pinned := _ratios_at_one(model)) is None:
        return None
    is_ratio, at_one = pinned

    def pooled(points: Floats) -> Floats:
        return np.where(is_ratio, at_one, points)

    starts = pooled(np.vstack([best.foothold.point, explorer.starts[: _CLIMBS - 1]]))
    progress.begin("fitting the pooled model", len(starts))
    near = explorer.rough_climbs(starts, ~is_ratio)[0].spot
    if has_mirror(model):
        with_all_flipped = pooled(explorer.mirror_images(near.point)[0])
        progress.lengthen(2)
        near = explorer.rough_climbs(np.array([near.point, with_all_flipped]), ~is_ratio)[0].spot
    height = explorer.exact_climb(near.point, np.diag(np.where(is_ratio, 0.0, 1.0))).spot.height

    from scipy.special import chdtrc  # slow to import, and no other fit needs it

    statistic, freedom = max(2 * (best.spot.height - height), 0.0), int(is_ratio.sum())
    return {
        "statistic": statistic,
        "degrees_of_freedom": freedom,
        "p_value": float(chdtrc(freedom, statistic)),
        "pooled_log_likelihood": height,
    }


def _ratios_at_one(model: Model) -> tuple[Flags, Floats] | None:
    """Which coordinates are ratios, and a point at which each of those is 1."""
    names = {f"{name}_ratio" for name in model.structure.variations}
    if any(own.name in names and own.fixed not in (None, 1) for own in model.study.parameters):
        return None
    ratios = [own for own in model.quantities if own.role == "ratio" and own.label in model.coordinates]
    if not ratios or not all(ratio.low < 1 < ratio.high for ratio in ratios):
        return None
    places, point = [model.coordinates.index(ratio.label) for ratio in ratios], np.zeros(model.size)
    point[places] = Scales.of(ratios).scores(np.ones(len(ratios)), np)  # type: ignore[arg-type]
    return np.isin(np.arange(model.size), places), point
