"""How numbers, intervals, probabilities and dates are written, wherever a user reads them.

None is written more finely than what lies behind it can support. Only the standard library is imported.
"""

import datetime
import math

#: The round figures by which a very small probability is bounded, as in "under 1%".
BOUNDS = (0.001, 0.01, 0.05, 0.1)
#: How many independent draws must be expected on the rare side before a probability is given as a figure.
_FEWEST_DRAWS = 5
_MOST_DIGITS = 9


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, but never so few that a value near 1, the threshold of R, looks like 1.

    Examples:
        >>> number(0.62714), number(0.9996), number(12345.6), number(math.inf)
        ('0.627', '0.9996', '12,346', 'unbounded')
    """
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "unbounded"
    if value in (0, 1):
        return f"{value:.0f}"
    if not 1e-4 <= abs(value) < 1e6:
        return f"{value:.{digits - 1}e}"
    while digits < _MOST_DIGITS and float(f"{value:.{digits}g}") == 1:
        digits += 1
    return f"{value:,.{max(digits - 1 - _exponent(float(f'{value:.{digits}g}')), 0)}f}"


def rounded(estimate: float, lower: float, upper: float) -> tuple[str, str, str]:
    """An estimate and the ends of its interval, to the second significant digit of the interval's width.

    Each keeps at least two significant digits, so that the small end of a skewed interval is not lost.

    Examples:
        >>> rounded(0.62714, 0.4312, 0.9348), rounded(0.3612, 0.1408, 2.571)
        (('0.63', '0.43', '0.93'), ('0.36', '0.14', '2.6'))
    """
    width = upper - lower

    def write(value: float) -> str:
        if not (0 < width < math.inf and 0 < abs(value) < math.inf):
            return number(value, 3 if width == 0 else 2)
        return number(value, min(max(_exponent(value) - _exponent(width) + 2, 2), _MOST_DIGITS))

    return write(estimate), write(lower), write(upper)


def span(estimate: float, lower: float, upper: float) -> str:
    """An estimate's interval alone, such as "0.43 to 0.93"; empty if it has none."""
    if math.isnan(lower) or lower == upper:
        return ""
    _, first, last = rounded(estimate, lower, upper)
    if math.isinf(upper):
        return "any value" if math.isinf(lower) or lower == 0 else f"{first} or more"
    return f"{last} or less" if math.isinf(lower) else f"{first} to {last}"


def with_interval(estimate: float, lower: float, upper: float, name: str = "") -> str:
    """Such as "0.63 (0.43 to 0.93)", or with the interval's name, "0.63 (95% credible interval: 0.43 to 0.93)"."""
    value, ends = rounded(estimate, lower, upper)[0], span(estimate, lower, upper)
    return f"{value} ({f'{name}: ' if name else ''}{ends})" if ends else value


def probability(value: float, *, draws: float = math.inf, least: float = BOUNDS[0]) -> str:
    """A probability or a share as a percentage, to two significant digits, and never rounded to a certainty.

    Args:
        value: from 0 to 1.
        draws: if it is a share of random draws, how many independent ones. It is then given in whole percents,
            and only as far into the tails as they reach.
        least: anything nearer than this to 0 or 1 is given as a bound.

    Examples:
        >>> probability(0.0543), probability(0.0002), probability(0.0543, draws=4000), probability(0, draws=200)
        ('5.4%', 'under 0.1%', '5%', 'under 5%')
    """
    is_counted = draws < math.inf
    if math.isnan(value):
        return "undefined"
    if is_counted:
        least = next((bound for bound in BOUNDS[1:] if bound * draws >= _FEWEST_DRAWS), BOUNDS[-1])
    elif value in (0, 1):
        return f"{value:.0%}"
    if value < least:
        return f"under {100 * least:g}%"
    if value > (most := 1 - max(least, BOUNDS[0])):
        return f"over {100 * most:g}%"
    if is_counted:
        return f"{value:.0%}"
    places = 1 if value > 0.99 else max(-1 - _exponent(float(f"{value:.2g}")), 0)
    places = min(places, max(-2 - _exponent(least), 0))  # and no finer than the bound
    return f"{value:.{places}%}"


def chance(mean: float, lower: float, upper: float, least: float = BOUNDS[0]) -> tuple[str, str]:
    """A computed chance, as a posterior mean, and its interval if that says more.

    It is computed to so many decimal places, so a 0 or a 1 is given as a bound. So is a mean that a few extreme
    draws lift above its own interval. The interval is rounded outwards, to 0% or 100%.

    Examples:
        >>> chance(0.054, 0.015, 0.12), chance(0.004, 0, 0.03), chance(0.004, 0, 0)
        (('5.4%', '1.5% to 12%'), ('0.4%', '0% to 3.0%'), ('under 1%', ''))
    """
    if math.isnan(mean):
        return "not computed", ""
    slack = 1 + 1e-9  # a mean of equal values may differ from them by rounding
    if upper * slack < mean < BOUNDS[-1]:
        return probability(mean, least=next(bound for bound in BOUNDS if mean < bound)), ""
    text = probability(min(max(mean, least / 2), 1 - least / 2), least=least)
    first = "0%" if lower < least else probability(lower, least=least)
    last = "100%" if upper > 1 - BOUNDS[0] else probability(upper, least=least)
    says_more = first != last and upper >= least and lower <= min(mean * slack, 1 - BOUNDS[0])
    return text, f"{first} to {last}" if says_more else ""


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def day(date: object) -> str:
    """Such as "3 March 2024" for "2024-03-03". Anything that is no date is left as it is."""
    try:
        parsed = datetime.date.fromisoformat(str(date)[:10])
    except ValueError:
        return str(date)
    return f"{parsed.day} {parsed:%B %Y}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
