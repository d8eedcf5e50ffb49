"""Noticing a matrix that does not hold contacts per person, though nobody said so."""

import re

import numpy as np
from numpy.typing import NDArray

from gwjax.io.contacts.matrix import imbalance
from gwjax.io.contacts.options import PER_CAPITA, PER_PERSON, TOTAL
from gwjax.io.contacts.square import Square
from gwjax.io.options import option

# The most contacts that any group has, outside of which they are hardly one person's.
_FEWEST, _MOST = 0.05, 500
_ROUNDING, _CLEAR_IMBALANCE = 0.02, 0.1


def units_doubt(name: str, square: Square, people: tuple[float, ...] | None) -> str | None:
    """A warning, if the entries seem to be rates per capita or totals, which would distort who meets whom."""
    sign = _sign(square, people) if len(square.values) > 1 else None
    return sign and (
        f"{name} may not hold contacts per person, as it was taken to: {sign}. If its entries are divided by "
        f"the size of the group met, set {option('contact_units', PER_CAPITA)}; if they are all the contacts "
        f"of a group, {option('contact_units', TOTAL)}; both need the population. If they are per person, "
        f"confirm it with {option('contact_units', PER_PERSON)}."
    )


def _sign(square: Square, people: tuple[float, ...] | None) -> str | None:
    values = square.values
    if people is not None and _is_oddly_symmetric(values, np.array(people)):
        return "it is symmetric, though the groups differ in size"
    if re.search(r"capita|total", square.heading, re.IGNORECASE):
        return f"its entries are headed {square.heading!r}"
    most = max(values.sum(axis=0).max(), values.sum(axis=1).max())
    if 0 < most < _FEWEST:
        return f"no one would have more than {most:.2g} contacts"
    if most > _MOST:
        return f"one person would have up to {most:,.0f} contacts"
    return None


def _is_oddly_symmetric(values: NDArray[np.float64], people: NDArray[np.float64]) -> bool:
    """Per person, a small group has more contacts with a large one than the large has with the small."""
    between_groups = values[~np.eye(len(values), dtype=bool)]
    if len(values) > 2 and np.ptp(between_groups) == 0:  # an assumption, which no survey would give
        return False
    return (
        imbalance(values, np.ones_like(people)) <= _ROUNDING and imbalance(values, people) > _CLEAR_IMBALANCE
    )
