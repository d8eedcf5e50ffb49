"""The one measure of work, by which methods are chosen, detail is set, and fits are forecast or refused.

The unit is about a nanosecond of one CPU core, for one value without its gradient. It comes from a formula and
never from a clock, so the same data always get the same plan.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gwjax.finalsize.cells import Cells, Situation
from gwjax.shapes import Floats


@dataclass(frozen=True)
class MethodCost:
    """What one method says of its work. Neither function may take long, or allocate what it counts."""

    #: For each cell if it were the only one, less the method's fixed costs; inf where the method does not apply.
    alone: Callable[[Cells, Situation], Floats]
    #: For these cells together, with the work that they share counted once, and `COMPILING` for each part.
    together: Callable[[Cells, Situation], float]
    #: The bytes of working memory that a gradient needs for each unit of work.
    bytes_per_unit: float
    #: Whether its cells take turns, so that a value needs only the memory of the largest.
    takes_turns: bool = False


#: A second of compiling, spread over the ten thousand values or so that a fit needs.
COMPILING = 100_000
