"""What the results of risk, check and comparison share: checks of their arguments, and summaries."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from gwjax.declarations import whole_number
from gwjax.errors import InputError
from gwjax.inference.batch import Batched, power_of_two_within, take
from gwjax.inference.progress import Progress
from gwjax.messages import assumption
from gwjax.results.fit import Fit, jsonable
from gwjax.shapes import Floats

_MOST_ROWS_PER_CALL = 256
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


def at_each_draw(
    function: Callable[..., PyTree], model: PyTree, draws: PyTree, *, keep: bool, **constants: object
) -> PyTree:
    """`function(model, draw, **constants)` at each row of `draws`, on this process's devices.

    Unlike `evaluate_locally`, it keeps the compiled code if `keep` allows, so that the next report need not even
    trace it. `Batched` says what that asks of the function.
    """
    count = len(jax.tree.leaves(draws)[0])
    # A power of two, so that fits of about the same length share the code.
    capacity = min(2 * power_of_two_within(count / jax.local_device_count()), _MOST_ROWS_PER_CALL)
    batched = Batched(
        function,
        model,
        take(draws, 0),
        capacity=capacity,
        chunk=capacity,
        fit_chunk=True,
        keep=keep,
        constants=constants,
    )
    with Progress(None) as shown:
        shown.begin("evaluating", count)
        return batched(draws, shown)


def central(values: Floats) -> Floats:
    """The 2.5%, 50% and 97.5% points along the first axis. Each is one of the values, which may be infinite."""
    return np.quantile(values, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")


def records(table: pd.DataFrame) -> list[dict[str, object]]:
    """A table's rows for JSON, with None for what is missing or unbounded."""
    return jsonable(table.astype(object).where(table.notna(), None).to_dict("records"))
