"""What the results of risk, check and comparison share: their arguments, summaries and number formats."""

import math
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gwjax.declarations import whole_number
from gwjax.errors import InputError
from gwjax.messages import assumption
from gwjax.results.fit import Fit, jsonable
from gwjax.shapes import Floats

#: The absolute error above which a probability is called unreliable.
TOLERANCE = 1e-6
POINT_VALUES = assumption(
    "point_values",
    "This is a maximum-likelihood fit, so these are point values that leave out the uncertainty in the parameters.",
    "Fit the posterior to carry it through.",
)


def check_fit(fit: object, name: str = "fit") -> None:
    if not isinstance(fit, Fit):
        raise InputError(
            f"{name} is a {type(fit).__name__}; give what fit_nuts, fit_mle or load_fit returns."
        )


def draws_of(fit: Fit, count: int, at_most: int = 10**9) -> dict[str, Floats]:
    check_fit(fit)
    return fit.draws(min(whole_number("draws", count, 1, 10**9), at_most))


def central(values: Floats) -> Floats:
    """The 2.5%, 50% and 97.5% points along the first axis. Each is one of the values, which may be infinite."""
    return np.quantile(values, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")


def announce(messages: Iterable[str], category: type[Warning]) -> None:
    for message in messages:
        warnings.warn(message, category, stacklevel=3)


def records(table: pd.DataFrame) -> list[dict[str, object]]:
    """A table's rows for JSON, with None for what is missing or unbounded."""
    return jsonable(table.astype(object).where(table.notna(), None).to_dict("records"))


def percent(probability: float) -> str:
    """Two significant digits, but never so few that a doubt looks like a certainty."""
    if probability in (0, 1):
        return f"{probability:.0%}"
    if not 1e-5 <= probability <= 0.999:
        return "<0.001%" if probability < 1e-5 else ">99.9%"
    places = 1 if probability > 0.99 else max(-1 - math.floor(math.log10(float(f"{probability:.2g}"))), 0)
    return f"{probability:.{places}%}"
