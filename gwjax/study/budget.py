"""What a fit will take, from the study alone: its sampler, time and memory, or the reason to refuse it.

The figures come from formulas and never from a clock, so a study gets the same sampler on every machine. The
seconds are for two ordinary cores and no compiled code in the cache, and are good to a factor of about three.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from gwjax.cost import MOST_MEGABYTES, SECONDS_PER_WORK
from gwjax.errors import BudgetError
from gwjax.io.options import option
from gwjax.study.settings import DEFAULTS
from gwjax.study.study import Study

MOST_DRAWS = 5_000_000

_CORES = 2
_SECONDS_TO_START, _MEGABYTES_TO_START = 2.0, 450
_VALUES_PER_GRADIENT = 3
#: What an evaluation costs besides the likelihood, in its unit of work: the priors, the mean matrix, the sampler.
_WORK_PER_STEP, _WORK_PER_PAIR_OF_TYPES = 3000, 100
#: A kept number is 8 bytes, held about three times over while a fit is summarised and saved.
_BYTES_PER_KEPT_NUMBER, _STATISTICS_PER_DRAW = 24, 8

#: NUTS is slow if its sampling takes longer than this. The independence sampler fails beyond this many coordinates.
_SLOW_SECONDS, _MOST_BATCH_COORDINATES = 3.0, 16
#: For each draw that it keeps, the independence sampler makes at least one proposal for so many coordinates.
COORDINATES_PER_PROPOSAL = 2

Algorithm = Literal["nuts", "batch", "mle"]


class FitCost(NamedTuple):
    """A whole fit: the `Cost` of one value of its likelihood, times the values that its algorithm needs."""

    sampler: Algorithm
    #: How many times the likelihood is evaluated, without and with its gradient.
    values: int
    gradients: int
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        how = {"nuts": "NUTS", "batch": "independence Metropolis-Hastings", "mle": "maximum likelihood"}
        return f"about {_duration(self.seconds)} and {_memory(self.megabytes)}, by {how[self.sampler]}"


def affordable(study: Study, mle: bool = False) -> FitCost:
    """The cost of a fit that is within the budgets. Any other raises a `BudgetError` with advice."""
    if not mle:
        _check_draws(study)
    expected = fit_cost(study, mle)
    if expected.megabytes > MOST_MEGABYTES:
        raise BudgetError(
            f"The fit would need about {_memory(expected.megabytes)}, and the limit is "
            f"{_memory(MOST_MEGABYTES)}. To need less: {'; or '.join(_savings(study, mle))}."
        )
    if expected.seconds > 3600 * study.max_hours:
        enough = math.ceil(1.2 * expected.seconds / 3600)
        raise BudgetError(
            f"The fit would take about {_duration(expected.seconds)}, and the limit is "
            f"{_duration(3600 * study.max_hours)}. To shorten it: {'; or '.join(_savings(study, mle))}. "
            f"To wait for it, set {option('max_hours', enough)}."
        )
    return expected


def fit_cost(study: Study, mle: bool = False) -> FitCost:
    """What the fit will take. Raises a `BudgetError` only if the likelihood cannot be computed at all."""
    sampler: Algorithm = "mle" if mle else sampler_for(study)
    values, gradients = _evaluations(study, sampler)
    cost = study.workload
    side_by_side = study.chains if sampler == "nuts" else _CORES
    kept = 0 if mle else study.chains * study.draws * _megabytes_per_draw(study)
    return FitCost(
        sampler,
        values,
        gradients,
        seconds=_SECONDS_TO_START + 2 * cost.compiling + _running(study, sampler),
        megabytes=_MEGABYTES_TO_START + side_by_side * cost.megabytes + kept,
    )


def sampler_for(study: Study) -> Literal["nuts", "batch"]:
    """The study's sampler. For "auto", the independence sampler where NUTS would be slow and it is likely to work."""
    if study.sampler != "auto":
        return "batch" if study.sampler == "batch" else "nuts"
    if study.structure.size > _MOST_BATCH_COORDINATES or study.structure.has_random_effects:
        return "nuts"
    return "batch" if _running(study, "nuts") > max(_SLOW_SECONDS, _running(study, "batch")) else "nuts"


def _evaluations(study: Study, sampler: Algorithm) -> tuple[int, int]:
    """How many values and gradients an algorithm needs."""
    size, draws = study.structure.size, study.chains * study.draws
    if sampler == "mle":  # several starts, then two ends of a profile for each coordinate
        return 0, (8 + 12 * size) * (15 + 2 * size)
    if sampler == "batch":
        return 3000 + draws * math.ceil(size / COORDINATES_PER_PROPOSAL), 300
    steps_per_draw = 4 + 1.2 * min(size, 10) + 0.3 * size
    return draws, round((study.chains * study.warmup + draws) * steps_per_draw)


def _running(study: Study, sampler: Algorithm) -> float:
    """The seconds that the evaluations take."""
    values, gradients = _evaluations(study, sampler)
    work = study.workload.work + _WORK_PER_STEP + _WORK_PER_PAIR_OF_TYPES * len(study.types) ** 2
    cores = min(study.chains, _CORES) if sampler == "nuts" else _CORES
    return (values + _VALUES_PER_GRADIENT * gradients) * work * SECONDS_PER_WORK / cores


def _megabytes_per_draw(study: Study) -> float:
    """A draw keeps its parameters, and the log-likelihood of each distinct row."""
    numbers = study.n_distinct_rows + 2 * study.structure.size + _STATISTICS_PER_DRAW
    return numbers * _BYTES_PER_KEPT_NUMBER / 1e6


def _check_draws(study: Study) -> None:
    draws = study.chains * study.draws
    room = MOST_MEGABYTES - _MEGABYTES_TO_START - study.chains * study.workload.megabytes
    most = min(MOST_DRAWS, room / _megabytes_per_draw(study))
    if draws <= most or most < study.chains * 100:  # then the draws are not what is wrong
        return
    reason = (
        f"a fit keeps at most {MOST_DRAWS:,}"
        if draws > MOST_DRAWS
        else f"keeping them for {study.n_distinct_rows:,} distinct rows would take over {_memory(MOST_MEGABYTES)}"
    )
    advised = min(1000, int(most / study.chains) // 100 * 100)
    raise BudgetError(
        f"{draws:,} draws were asked for ({study.draws:,} from each chain), and {reason}. Set "
        f"{option('draws', advised)}: a few thousand in all are enough for credible intervals."
    )


def _savings(study: Study, mle: bool) -> Iterator[str]:
    """The changes that would make this fit cheaper, the least painful first."""
    for name in () if mle else ("draws", "warmup", "chains"):
        usual = DEFAULTS[name] or 1000
        if getattr(study, name) > usual:
            yield f"set {option(name, usual)}"
    if study.method != "auto":
        yield f"set {option('method', 'auto')}"
    if study.sampler == "nuts" and not mle and study.structure.size <= _MOST_BATCH_COORDINATES:
        yield f"set {option('sampler', 'auto')}"
    if len(study.types) > 1:
        if any(source.settings["detail"] != "auto" for source in study.sources):
            yield f"count large clusters in merged classes, with {option('detail', 'auto')}"
        yield f"use fewer types, as with fewer {option('breaks')}"
    if study.formulas:
        yield "round the numbers that the formulas use, so that more clusters share them"
    yield f"censor the largest clusters with {option('censor_at')}"


def _duration(seconds: float) -> str:
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 1.5 * length:
            return f"{_rough(seconds / length):,.0f} {unit}s"
    return f"{_rough(max(seconds, 2)):.0f} seconds"


def _memory(megabytes: float) -> str:
    return f"{megabytes / 1000:,.1f} GB".replace(".0 ", " ")


def _rough(amount: float) -> float:
    """An amount without the digits that a forecast cannot know."""
    if amount < 10:
        return round(amount)
    step = 5 * 10 ** (math.floor(math.log10(amount)) - 1)
    return round(amount / step) * step
