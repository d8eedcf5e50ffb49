"""The result of a forecast, and its wording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gwjax import formatting
from gwjax.analysis.forecast.further import Paths
from gwjax.display import Block, Cell, Displayed, Heading, Table, Text
from gwjax.evidence.live.dates import Snapshot
from gwjax.messages import counted, for_json
from gwjax.shapes import Floats
from gwjax.study import Study

#: The probabilities of being over whose dates are given. A cluster is called open until it reaches the last.
LEVELS = (0.95, 0.99)
#: The key of `further_cases` for all the cases to come, however late.
IN_ALL = "all"
_MOST_ROWS = 15


class Cases(NamedTuple):
    """A number of further cases: the median and 95% prediction interval, and the mean. Each may be infinite."""

    median: float
    lower: float
    upper: float
    mean: float
    #: The same for each type, if there are several.
    by_type: dict[str, "Cases"]

    @classmethod
    def of(cls, counts: Float[np.ndarray, "paths types"], types: tuple[str, ...]) -> "Cases":
        total = counts.sum(axis=1)
        median, lower, upper = np.quantile(total, [0.5, 0.025, 0.975], method="inverted_cdf").tolist()
        by_type = {name: cls.of(counts[:, [place]], ()) for place, name in enumerate(types)}
        return cls(median, lower, upper, float(total.mean()), by_type if len(types) > 1 else {})

    def to_dict(self) -> dict[str, object]:
        counts = {name: int(value) if math.isfinite(value) else None for name, value in self._counts()}
        by_type = {name: cases.to_dict() for name, cases in self.by_type.items()}
        mean = self.mean if math.isfinite(self.mean) else None
        return counts | {"mean": mean} | ({"by_type": by_type} if by_type else {})

    def cell(self) -> Cell:
        median, lower, upper = (f"{value:,.0f}" for _, value in self._counts())
        if math.isfinite(self.upper):
            return Cell(median, f"{lower} to {upper}" if self.lower < self.upper else "")
        return Cell(
            median if math.isfinite(self.median) else "unbounded",
            f"{lower} or more" if math.isfinite(self.lower) else "",
        )

    def _counts(self) -> Iterator[tuple[str, float]]:
        return zip(self._fields[:3], (self.median, self.lower, self.upper), strict=True)


@dataclass(frozen=True, eq=False)
class Prospects:
    """The forecast for one cluster, or for all together.

    Attributes:
        cluster: its ID; None for all together.
        cases, last_onset: its known cases, and the date of the last, if the data give it.
        prob_over: the probability that no case, found or not, falls ill after the day of the data.
        monte_carlo_error: the standard error of that probability, from the sampling of infectors and of the posterior.
        prob_over_by_day: that probability 0, 1, 2 and more days later, if no case appears meanwhile.
        over_on: for 0.95 and 0.99, the first date on which it is so high. None if that could not be computed.
        further_cases: by the number of days ahead, and under "all" for every case to come. Missed cases count.
    """

    cluster: str | None
    cases: int
    last_onset: str | None
    prob_over: float
    monte_carlo_error: float
    prob_over_by_day: Floats
    over_on: dict[float, str | None]
    further_cases: dict[int | str, Cases]

    @classmethod
    def of(
        cls,
        cluster: str | None,
        cases: int,
        last_onset: str | None,
        prob_over: Float[np.ndarray, "draws days"],
        paths: Paths,
        question: "Question",
    ) -> "Prospects":
        # Without a new case the probability can only rise; sampling error could make it seem to dip.
        curve = np.maximum.accumulate(np.append(prob_over.mean(axis=0), 1.0))
        curve = curve[: np.argmax(curve == 1) + 1 or None] if curve[-1] == 1 else curve[:1]
        reached = {level: np.flatnonzero(curve >= level) for level in LEVELS}
        counts = {days: paths.daily[:, :days].sum(axis=1) for days in question.days} | {IN_ALL: paths.in_all}
        today = prob_over[:, 0]
        return cls(
            cluster,
            cases,
            last_onset,
            float(curve[0]),
            float((today - today[0]).std(ddof=1) / math.sqrt(len(today))),
            curve,
            {level: question.date(days[0]) if len(days) else None for level, days in reached.items()},
            {days: Cases.of(count, question.types) for days, count in counts.items()},
        )

    @property
    def is_open(self) -> bool:
        return self.prob_over < LEVELS[-1]

    def to_dict(self) -> dict[str, object]:
        return {
            "cluster": self.cluster,
            "cases": self.cases,
            "last_onset": self.last_onset,
            "prob_over": self.prob_over,
            "monte_carlo_error": self.monte_carlo_error,
            **{f"date_{100 * level:.0f}": date for level, date in self.over_on.items()},
            "further_cases": {str(days): cases.to_dict() for days, cases in self.further_cases.items()},
        }


class Question(NamedTuple):
    """What a forecast is asked for, and in what terms."""

    days: tuple[int, ...]
    types: tuple[str, ...]
    dates: Snapshot
    #: The days on which transmission changed, counted from that day.
    changes: tuple[int, ...] = ()

    def date(self, day: int) -> str:
        """The date so many days after that of the data."""
        return self.dates.show(self.dates.as_of + day)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """What `forecast` found. `print(result)` shows it.

    Attributes:
        study: the data and the model.
        as_of: the day of the data.
        prob_all_over: the probability that no known cluster has another case.
        clusters: each cluster that could still have a case, from the least likely to be over. Each has its ID as
            `cluster`, its `prob_over` with its `monte_carlo_error`, `prob_over_by_day`, the dates `over_on`, and
            `further_cases` by days ahead, each with a `median`, `lower`, `upper`, `mean` and `by_type`.
        together: the same for all the clusters together.
        n_clusters: the clusters in the data, those that are over included.
        daily_cases: simulated onsets in all the clusters, as [paths, days] from the day after `as_of`.
        notes, warnings: how to read the forecast, and doubts about it.
    """

    study: Study
    question: Question
    clusters: tuple[Prospects, ...]
    together: Prospects
    n_clusters: int
    daily_cases: Float[np.ndarray, "paths days"]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def as_of(self) -> str:
        return self.question.date(0)

    @property
    def prob_all_over(self) -> float:
        return self.together.prob_over

    @property
    def open_clusters(self) -> tuple[Prospects, ...]:
        """The clusters whose probability of being over is below 99%."""
        return tuple(cluster for cluster in self.clusters if cluster.is_open)

    def to_dict(self) -> dict[str, object]:
        """What `gwjax forecast --json` prints. An unbounded number is None."""
        together = self.together.to_dict()
        return {
            "as_of": self.as_of,
            "prob_all_over": self.prob_all_over,
            **{key: together[key] for key in together if key not in ("cluster", "prob_over")},
            "n_clusters": self.n_clusters,
            "clusters": [cluster.to_dict() for cluster in self.clusters],
            **for_json(self.notes, self.warnings),
        }

    def finding(self) -> str:
        """The probability that all is over, and when it will be, in two or three sentences."""
        n_open, chance = len(self.open_clusters), in_words(self.prob_all_over).replace("over", "more than")
        today = f"On {formatting.day(self.as_of)}"
        if self.n_clusters == 1:
            text = f"{today}, the probability that the outbreak is over is {chance}."
        else:
            text = (
                f"{today}, {n_open or 'none'} of the {self.n_clusters:,} clusters "
                f"{'is' if n_open <= 1 else 'are'} open. The probability that all are over is {chance}."
            )
        ahead = [
            f"{level:.0%} on {formatting.day(date)}"
            for level, date in self.together.over_on.items()
            if date and self.prob_all_over < level
        ]
        return text + (f" If no case appears, it will reach {' and '.join(ahead)}." if ahead else "")

    def further_table(self) -> Table:
        """The further cases in all the clusters, with a row for each type."""
        further = self.together.further_cases
        head = ["Further cases", *(_horizon(days) for days in further)]
        whose = (
            "all types"
            if len(self.question.types) > 1
            else "all clusters"
            if self.n_clusters > 1
            else "the outbreak"
        )
        rows: list[list[Cell | str]] = [[whose, *(cases.cell() for cases in further.values())]]
        rows += [
            [name, *(cases.by_type[name].cell() for cases in further.values())]
            for name in further[IN_ALL].by_type
        ]
        return Table(head, rows)

    def status_table(self, clusters: tuple[Prospects, ...]) -> Table:
        """Each cluster's probability of being over, and when it will be high if no case appears."""
        head = ["Cluster", "Cases", "Last onset", "Over now", *(f"{level:.0%} on" for level in LEVELS)]
        rows = [
            [
                str(cluster.cluster),
                f"{cluster.cases:,}",
                self._short(cluster.last_onset),
                in_words(cluster.prob_over),
                *(
                    "reached" if cluster.prob_over >= level else self._short(cluster.over_on[level])
                    for level in LEVELS
                ),
            ]
            for cluster in clusters
        ]
        return Table(head, rows)

    def _short(self, date: str | None) -> str:
        """Such as "3 Mar" in the year of the data, so that a phone has room for three dates in a row."""
        day = formatting.day(date or "unknown")
        if date and self.question.dates.on_calendar and date[:4] == self.as_of[:4]:
            number, month, _ = day.split()
            return f"{number} {month[:3]}"
        return day

    def further_by_cluster(self, clusters: tuple[Prospects, ...]) -> Table:
        rows: list[list[Cell | str]] = [
            [str(one.cluster), *(cases.cell() for cases in one.further_cases.values())] for one in clusters
        ]
        return Table(["Cluster", *map(_horizon, self.together.further_cases)], rows)

    def _blocks(self, verbose: bool) -> Iterator[Block]:
        yield Text(self.finding(), "headline")
        if not self.clusters:
            return
        yield self.further_table()
        listed = self.clusters if verbose else self.open_clusters[:_MOST_ROWS]
        if listed and self.n_clusters > 1:
            yield Heading("Open clusters, and when each will be over if it has no new case")
            yield self.status_table(listed)
            if len(listed) < len(self.open_clusters):
                unlisted = counted(len(self.open_clusters) - len(listed), "more open cluster")
                yield Text(f"And {unlisted}, more likely to be over. The JSON lists all.", "muted")
            yield Heading("Further cases in each")
            yield self.further_by_cluster(listed)
        yield Text(self.how_to_read(), "muted")

    def how_to_read(self) -> str:
        error = max(one.monte_carlo_error for one in (self.together, *self.clusters))
        size = f"a Monte Carlo error of at most {100 * error:.1g} percentage points"
        return (
            f"Cases are medians with 95% prediction intervals, from {len(self.daily_cases):,} simulations. "
            f"The probabilities have {size if error > 1e-12 else 'no Monte Carlo error'}."
        )


def in_words(prob_over: float) -> str:
    """A probability of being over. It is never given as certain, nor rounded up to a level that it has not reached."""
    for level in LEVELS:
        if level - 0.005 <= prob_over < level:
            return f"{math.floor(1000 * prob_over) / 10:.1f}%"
    return formatting.probability(min(max(prob_over, 1e-12), 1 - 1e-12))


def _horizon(days: int | str) -> str:
    return "In all" if isinstance(days, str) else f"Next {counted(days, 'day')}"
