"""How the report writes its figures: each in one way, and none more finely than the fit can support."""

import datetime
import math
import re
from collections.abc import Sequence

from gwjax.display import Cell
from gwjax.results import labels
from gwjax.results.fit import Fit, Interval
from gwjax.results.printing import number
from gwjax.study import Study

#: A smaller chance depends on the far tail of the posterior, and on the model more than on the data.
_LEAST_CHANCE = 0.001
_BOUNDS = (_LEAST_CHANCE, 0.01, 0.05, 0.1)
#: How many independent draws must be expected on the rare side before a probability is given as a figure.
_FEWEST_DRAWS = 5


def amount(value: float) -> str:
    """As the terminal prints it, but with no powers of ten."""
    if 0 < value < 0.001:
        return "under 0.001"
    return "over 1,000,000" if 1e6 <= value < math.inf else number(value)


def span(lower: float, upper: float) -> str:
    if math.isnan(lower):
        return ""
    if math.isinf(upper):
        return "" if math.isinf(lower) else f"at least {amount(lower)}" if lower > 0 else "any value"
    if 0 <= lower < 0.001:
        return f"up to {amount(upper)}" if upper >= 0.001 else ""
    return f"{amount(lower)} to {amount(upper)}"


def estimate(interval: Interval) -> Cell:
    return Cell(amount(interval.estimate), span(interval.lower, interval.upper))


def in_a_sentence(interval: Interval) -> str:
    text, small, _ = estimate(interval)
    return f"{text} (95% interval {small})" if small else text


def percent(share: float) -> str:
    """Two significant digits, from 0.1% to 99%."""
    if share < _LEAST_CHANCE:
        return "under 0.1%"
    return "over 99%" if share > 0.99 else f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def chance(mean: float, lower: float = math.nan, upper: float = math.nan) -> Cell:
    """A chance with its interval. A mean that a few draws lift above its own interval is given as a bound."""
    if math.isnan(mean):
        return Cell("not computed")
    if mean > upper and mean < _BOUNDS[-1]:
        return Cell(f"under {100 * next(bound for bound in _BOUNDS if mean < bound):g}%")
    text = percent(mean)
    if math.isnan(lower) or percent(lower) == percent(upper) or not lower <= mean <= upper:
        return Cell(text)
    if lower < _LEAST_CHANCE:
        return Cell(text, f"up to {percent(upper)}" if upper <= 0.99 else "0% to 100%")
    return Cell(
        text, f"at least {percent(lower)}" if upper > 0.99 else f"{percent(lower)} to {percent(upper)}"
    )


def probability(share_of_draws: float, fit: Fit, draws_used: float = math.inf) -> str:
    """A posterior probability, in whole percents, as far into the tails as the draws reach."""
    draws = min(fit.n_draws, draws_used, (fit.diagnostics or {}).get("min_ess_bulk", math.inf))
    least = next((bound for bound in _BOUNDS[1:] if bound * draws >= _FEWEST_DRAWS), _BOUNDS[-1])
    if share_of_draws < least:
        return f"under {least:.0%}"
    return f"over {1 - least:.0%}" if share_of_draws > 1 - least else f"{share_of_draws:.0%}"


def day(date: str) -> str:
    """Such as "3 March 2024" for "2024-03-03"."""
    try:
        parsed = datetime.date.fromisoformat(date[:10])
    except ValueError:
        return date
    return f"{parsed.day} {parsed:%B %Y}"


def listed(items: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and c"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def without_options(text: str) -> str:
    """A message without the brackets that say what to type."""
    return re.sub(r" \(--(?:[^()]|\([^()]*\))*\)", "", text)


def reworded(text: str, study: Study, parameters: Sequence[str] = ()) -> str:
    """A message with readable names for parameters and ages, except where it says what to type."""
    for label in sorted(parameters, key=len, reverse=True):
        if "[" in label and label in text:
            name = f"“{labels.readable(label, study)}”".replace("\\", r"\\")
            text = re.sub(rf"(?<![\w'\"]){re.escape(label)}(?![='\"])", name, text)
    if not labels.are_ages(study.types):
        return text
    counted_band = r"(?:^|(?<=[ (“]))(<?[\d.]+(?:-<?[\d.]+|\+)?)(?=: \d|”)"  # as in "0-4: 3, 5-19: 10"
    return re.sub(counted_band, lambda band: labels.type_name(band[1], study.types), text)
