"""The result of a power calculation, and its wording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from gwjax import formatting
from gwjax.display import Block, Cell, Displayed, Table, Text
from gwjax.messages import for_json
from gwjax.shapes import Floats

#: The power for which the number of clusters is given, as is usual in planning.
WANTED = 0.8


class Intervals(NamedTuple):
    """Each study's estimate and 95% interval. An end that the grid does not reach is 0 or infinite."""

    lower: Floats
    estimate: Floats
    upper: Floats


class Aim(NamedTuple):
    """What a study sets out to show: that the 95% interval of R, or of a ratio of R, leaves out a threshold."""

    #: The true R, or that of each of two groups. The ratio is the second over the first.
    R: tuple[float, ...]
    threshold: float

    @property
    def has_groups(self) -> bool:
        return len(self.R) == 2

    @property
    def truth(self) -> float:
        return self.R[1] / self.R[0] if self.has_groups else self.R[0]

    @property
    def is_false(self) -> bool:
        """Whether there is nothing to show, so that the power is the rate of false findings."""
        return math.isclose(self.truth, self.threshold)

    @property
    def quantity(self) -> str:
        return "the ratio of R" if self.has_groups else "R"

    def is_met(self, intervals: Intervals) -> np.ndarray:
        """For each study. An interval on the wrong side of the threshold is no success."""
        is_below, is_above = intervals.upper < self.threshold, intervals.lower > self.threshold
        if self.is_false:
            return is_below | (is_above & self.has_groups)
        return is_below if self.truth < self.threshold else is_above

    def __str__(self) -> str:
        if self.has_groups and self.threshold == 1:
            return "R differs between the groups"
        if self.has_groups and self.is_false:
            return f"the ratio of R is not {self.threshold:g}"
        side = "below" if self.is_false or self.truth < self.threshold else "above"
        return f"{self.quantity} is {side} {self.threshold:g}"


class PowerRow(NamedTuple):
    """The simulated studies of one size."""

    clusters: int
    power: float
    #: The standard error of the power. It is that of Agresti and Coull, which is not 0 when every study succeeds.
    monte_carlo_error: float
    #: The medians over the studies of the estimate, of the ends of its 95% interval, and of that interval's width.
    estimate: float
    lower: float
    upper: float
    width: float
    #: Nine studies in ten have an interval that is no wider than this.
    width_90: float
    #: The share of intervals that hold the true value.
    coverage: float

    @classmethod
    def of(cls, clusters: int, intervals: Intervals, aim: Aim) -> "PowerRow":
        lower, estimate, upper = intervals
        successes, studies = int(aim.is_met(intervals).sum()), len(estimate)
        shrunk = (successes + 2) / (studies + 4)
        error = math.sqrt(shrunk * (1 - shrunk) / (studies + 4))
        medians = np.quantile([estimate, lower, upper], 0.5, axis=1, method="inverted_cdf").tolist()
        widths = np.quantile(upper - lower, [0.5, 0.9], method="inverted_cdf").tolist()
        coverage = float(((lower <= aim.truth) & (aim.truth <= upper)).mean())
        return cls._make([clusters, successes / studies, error, *medians, *widths, coverage])


@dataclass(frozen=True, eq=False, repr=False)
class Power(Displayed):
    """What `power` found. `print(result)` shows it, and `gwjax.plots.power_curve` draws it.

    Attributes:
        rows: for each number of `clusters`, the `power` and its `monte_carlo_error`; the median `estimate`, `lower`
            and `upper` end and `width` of the 95% interval; `width_90`, which nine intervals in ten do not exceed;
            and the `coverage` of the true value. `pandas.DataFrame(result.rows)` makes a table of them.
        aim: the true `R` and the `threshold`.
        unit: what is counted, such as "cluster".
        studies: how many were simulated of each size.
        mle: whether they were fitted by maximum likelihood.
        notes, warnings: how to read the table, and doubts about it.
    """

    rows: tuple[PowerRow, ...]
    aim: Aim
    unit: str
    studies: int
    mle: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def clusters_needed(self) -> int | None:
        """About how many clusters give 80% power, or None unless two rows lie on either side of that."""
        reached = next((place for place, row in enumerate(self.rows) if row.power >= WANTED), 0)
        if not reached or self.aim.is_false:
            return None
        sizes = np.arange(self.rows[reached - 1].clusters, self.rows[reached].clusters + 1)
        return int(sizes[np.argmax(self.interpolated(sizes) >= WANTED - 1e-9)])

    def interpolated(self, clusters: ArrayLike) -> Floats:
        """The power between the rows. Its normal quantile is close to a straight line in the root of the size."""
        sizes, chances = np.array([row[:2] for row in self.rows]).T
        scores = ndtri(chances.clip(0.5 / self.studies, 1 - 0.5 / self.studies))
        return ndtr(np.interp(np.sqrt(clusters), np.sqrt(sizes), scores))

    @property
    def counted_as(self) -> str:
        """Such as "clusters in each group"."""
        return f"{self.unit}s{' in each group' if self.aim.has_groups else ''}"

    def to_dict(self) -> dict[str, object]:
        """What `gwjax power --json` prints. An unbounded value is None."""
        return {
            "rows": [
                {name: value if math.isfinite(value) else None for name, value in row._asdict().items()}
                for row in self.rows
            ],
            "clusters_for_80_percent": self.clusters_needed,
            "quantity": "R_ratio" if self.aim.has_groups else "R",
            "truth": self.aim.truth,
            "threshold": self.aim.threshold,
            "studies": self.studies,
            "algorithm": "mle" if self.mle else "posterior",
            **for_json(self.notes, self.warnings),
        }

    def finding(self) -> str:
        premise = f"If R is {' and '.join(f'{R:g}' for R in self.aim.R)}"
        chance = f"an {WANTED:.0%} chance of showing that {self.aim}"
        if self.aim.is_false:
            return f"{premise}, a study that shows that {self.aim} is wrong. The table gives how often that happens."
        if self.clusters_needed is not None:
            return f"{premise}, about {self.clusters_needed:,} {self.counted_as} give {chance}."
        if self.rows[0].power >= WANTED:
            return f"{premise}, {self.rows[0].clusters:,} {self.counted_as} already give at least {chance}."
        return f"{premise}, {self.rows[-1].clusters:,} {self.counted_as} are too few for {chance}."

    def _blocks(self, verbose: bool) -> Iterator[Block]:
        yield Text(self.finding(), "headline")
        head = [
            self.counted_as.capitalize(),
            "Power",
            "Typical interval",
            "Its width",
            "9 in 10 within",
            "Coverage",
        ]
        yield Table(
            head,
            [
                [
                    f"{row.clusters:,}",
                    Cell(f"{row.power:.1%}", f"error {100 * row.monte_carlo_error:.1f}"),
                    formatting.span(row.estimate, row.lower, row.upper),
                    formatting.number(row.width, 2),
                    formatting.number(row.width_90, 2),
                    f"{row.coverage:.0%}",
                ]
                for row in self.rows
            ],
        )
        interval = "profile-likelihood" if self.mle else "credible"
        yield Text(
            f"Power is the share of {self.studies:,} simulated studies whose 95% {interval} interval for "
            f"{self.aim.quantity} shows that {self.aim}. Its error is the Monte Carlo standard error, in percentage "
            "points. Coverage is the share of intervals that hold the true value.",
            "muted",
        )
