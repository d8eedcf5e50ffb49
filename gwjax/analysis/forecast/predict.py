"""`forecast`: choose each cluster's method, simulate its further cases, and add the clusters up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gwjax.analysis.forecast.further import MOST_CASES, Paths, Simulator
from gwjax.analysis.forecast.infectors import outlook_from_cases
from gwjax.analysis.forecast.outlook import Outlook, Transmission
from gwjax.analysis.forecast.recent import RecentCases, Summary
from gwjax.analysis.forecast.result import Forecast, Prospects, Question
from gwjax.analysis.forecast.situation import LiveSource, has_live_clusters
from gwjax.declarations import is_list, whole_number
from gwjax.errors import AccuracyWarning, DataWarning, InputError
from gwjax.inference.progress import Progress
from gwjax.io.options import option
from gwjax.messages import Message, announce, assumption, counted, listed, note, warning
from gwjax.model.priors import as_parameters
from gwjax.model.space import Space
from gwjax.pytrees import on_host
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Floats, Integers
from gwjax.study import Study, load_study
from gwjax.study.families import FAMILIES

#: The simulated futures. With so many, an end of a 95% interval is within a third of a percentile or so.
_PATHS = 2000
#: The Gibbs chains: 4,000 give a Monte Carlo error of about 0.0005. With many cases to place there are fewer, so that
#: chains times cases stays within a few seconds' work. A posterior gives each chain its own draw.
_MOST_CHAINS, _FEWEST_CHAINS, _CHAINS_BY_CASES = 4000, 100, 80_000
#: The posterior draws that are used by default. In the recursion each costs hundreds of scans.
_MOST_DRAWS, _DRAWS_FOR_RECURSION = 1000, 64
#: Known parameters are repeated so often, since the Monte Carlo error is found from the spread between draws.
_REPEATS = 100
_LONGEST_HORIZON = 365


def forecast(
    source: object,
    *,
    R: float | None = None,
    k: float | None = None,
    days: int | Sequence[int] = (7, 14, 28),
    draws: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    **settings: Any,
) -> Forecast:
    """Whether each open cluster is over, its further cases, and when it will be over if no case appears.

    A cluster is over if no one else in it will fall ill, whether or not they would be found. Transmission is taken
    to stay as it is on the day of the data, and new introductions are not forecast.

    Args:
        source: a fit that has a serial interval. Or data with dates, in any form that `load_study` takes, whose
            parameters are then stated.
        R, k: with data, the reproduction number and the overdispersion. State any others in `fixed`.
        days: give the further cases within so many days.
        draws: how many posterior draws to use. By default, up to 1,000, or 64 if cases can be missed or late.
        seed: the random seed.
        progress: show the time left. By default it appears if the run is long.
        **settings: with data, anything that `load_study` takes: `serial_interval` and `as_of` at the least.

    Examples:
        >>> import pandas as pd
        >>> cases = pd.DataFrame({"cluster": "A", "onset": ["2025-03-01", "2025-03-08"]})
        >>> result = forecast(cases, R=0.9, k=0.3, serial_interval=(7, 3.5), as_of="2025-03-20")
        >>> round(result.prob_all_over, 2), result.clusters[0].over_on[0.99]
        (0.98, '2025-03-22')
    """
    horizons = {
        whole_number("days", count, 1, _LONGEST_HORIZON) for count in (days if is_list(days) else [days])
    }
    if not horizons:
        raise InputError("days is empty; give at least one number of days.")
    stated = {name: value for name, value in (("R", R), ("k", k)) if value is not None}
    subject = (
        _of_fit(source, [*stated, *settings])
        if isinstance(source, Fit)
        else _of_data(source, stated, settings)
    )
    sources = _live_sources(subject.study)
    changes = tuple(-age for age in sources[0].timing.changes)
    question = Question(tuple(sorted(horizons)), subject.study.types, sources[0].dates, changes)

    values = subject.draws(
        _default_draws(sources) if draws is None else whole_number("draws", draws, 20, _PATHS)
    )
    with full_precision(), Progress(progress) as shown:
        run = _Run(question, values, subject.is_uncertain, whole_number("seed", seed, 0), shown)
        for live in sources:
            run.add(live)

    inaccuracies, omissions = tuple(run.doubts()), tuple(_undated(sources))
    announce(inaccuracies, AccuracyWarning)
    announce(omissions, DataWarning)
    return Forecast(
        subject.study,
        question,
        tuple(sorted(run.clusters, key=lambda cluster: cluster.prob_over)),
        run.together(sources),
        sum(int(live.table.frequency.sum()) for live in sources),
        run.paths.daily.sum(axis=2),
        (*subject.notes, *_notes(subject.study, sources, run)),
        (*subject.warnings, *omissions, *inaccuracies),
    )


def can_forecast(study: Study) -> bool:
    return any(has_live_clusters(source) for source in study.sources)


class _Subject(NamedTuple):
    """A study, and what is known of its parameters."""

    study: Study
    #: Every parameter by name, as [draws, ...].
    values: Mapping[str, Floats]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def n_draws(self) -> int:
        return len(next(iter(self.values.values())))

    @property
    def is_uncertain(self) -> bool:
        return self.n_draws > 1

    def draws(self, count: int) -> dict[str, Floats]:
        count = min(count, self.n_draws) if self.is_uncertain else _REPEATS
        chosen = np.arange(count) * self.n_draws // count
        return {name: np.asarray(values, float)[chosen] for name, values in self.values.items()}


def _of_fit(fit: Fit, given: Sequence[str]) -> _Subject:
    if given:
        raise InputError(
            f"A fit has its own data and model, so remove {listed(map(option, given))}. To change them, fit again, "
            "or forecast from the data file with R and k stated."
        )
    notes: tuple[str, ...] = ()
    if fit.algorithm == "mle":
        finding = "R and k are taken at their maximum-likelihood values, so the forecast is surer than it should be."
        notes = (assumption("forecast_at_maximum", finding, "Fit the posterior to carry their uncertainty."),)
    return _Subject(fit.study, as_parameters(fit.study.structure, fit.draws()), notes, fit.warnings)


def _of_data(data: object, stated: Mapping[str, float], settings: Mapping[str, Any]) -> _Subject:
    study = load_study(data, **{**settings, "fixed": {**settings.get("fixed", {}), **stated}})
    if len(study.types) > 1 and study.mixing == "proportionate" and study.fixed.keys() == stated.keys():
        study = _with_types_alike(study)
    if free := [parameter.label for parameter in study.parameters if parameter.fixed is None]:
        raise InputError(
            f"A forecast from data needs a value for every parameter, and has none for {listed(free)}. State them "
            "with R (--R), k (--k) and fixed (--fix), or fit the data first and forecast from the fit."
        )
    values, _ = Space.of(study.structure, {}).constrain(np.zeros((1, 0)))
    given = listed(f"{one.label} = {np.round(np.asarray(one.fixed), 4).tolist()}" for one in study.parameters)
    known = assumption("forecast_as_stated", f"The forecast takes {given} as known exactly.")
    return _Subject(study, on_host(values), (known,), study.warnings)


def _with_types_alike(study: Study) -> Study:
    """Where only R and k are stated, every type transmits alike, and new cases have the mix of types seen so far."""
    study = study.replace(infectiousness="equal")
    seen = 0.5 + sum(live.table.frequency @ live.table.counts for live in _live_sources(study))
    shares = [one.label for one in study.parameters if one.support == "simplex"]
    return study.replace(fixed={**study.fixed, **dict.fromkeys(shares, (seen / np.sum(seen)).tolist())})


def _live_sources(study: Study) -> list[LiveSource]:
    sources = [LiveSource(study, place) for place, one in enumerate(study.sources) if has_live_clusters(one)]
    if not sources:
        raise InputError(
            f"A forecast needs clusters with dates, read with {option('serial_interval', '7,3.5')} and "
            f"{option('as_of')}. If this is a fit that was made without them, fit again with them. Counts of "
            "secondary cases have no clusters to forecast."
        )
    if len({(live.dates.as_of, live.dates.on_calendar) for live in sources}) > 1:
        days = listed(dict.fromkeys(live.dates.show(live.dates.as_of) for live in sources))
        raise InputError(
            f"The sources were taken on different days, {days}. Give them the same {option('as_of')}."
        )
    return sources


def _default_draws(sources: Sequence[LiveSource]) -> int:
    if not all(map(_uses_every_date, sources)):
        return _DRAWS_FOR_RECURSION
    return min(*map(_chains_for, sources), _MOST_DRAWS)


def _chains_for(live: LiveSource) -> int:
    to_place = int(live.infector_is_unknown.sum())
    return int(np.clip(_CHAINS_BY_CASES // max(to_place, 1), _FEWEST_CHAINS, _MOST_CHAINS))


def _uses_every_date(live: LiveSource) -> bool:
    """Whether `infectors` can serve: it needs every case with its generation, and a family of gamma-Poisson counts."""
    is_gamma_poisson = live.study.offspring is None and FAMILIES[live.study.family].factors is not None
    has_cases = live.is_fully_seen and live.table.records.cases is not None
    return has_cases and is_gamma_poisson and live.knows_generations


class _Run:
    """The clusters so far, and their total. Given a draw of the parameters, clusters are independent."""

    def __init__(
        self,
        question: Question,
        values: Mapping[str, Floats],
        is_uncertain: bool,
        seed: int,
        progress: Progress,
    ) -> None:
        self._question, self._values, self._is_uncertain = question, values, is_uncertain
        self._rng, self._progress = np.random.default_rng(seed), progress
        self.n_draws, self._days = len(next(iter(values.values()))), question.days[-1]
        self._paths_per_draw = -(-_PATHS // self.n_draws)
        shape = self.n_draws * self._paths_per_draw, self._days, len(question.types)
        self.clusters: list[Prospects] = []
        self.paths = Paths(np.zeros(shape), np.zeros(shape[::2]))
        self.most_cases = MOST_CASES
        self._prob_over = np.ones((self.n_draws, 1))
        self._unconverged: list[str] = []

    def add(self, live: LiveSource) -> None:
        method = self._from_every_date if _uses_every_date(live) else self._from_recent_cases
        simulators: dict[Transmission, Simulator] = {}
        for row, transmission, outlook in method(live):
            if transmission not in simulators:
                simulators[transmission] = Simulator(transmission, self._rng)
            self.most_cases = simulators[transmission].most_cases
            for _ in range(live.table.frequency[row]):
                self._add_cluster(live, row, outlook, simulators[transmission](outlook.pending))
            self._progress.advance(1)

    def _add_cluster(self, live: LiveSource, row: int, outlook: Outlook, paths: Paths) -> None:
        last = None if np.isnan(live.last[row]) else self._question.date(int(live.last[row]))
        name, size = live.name(row), int(live.sizes[row])
        self.clusters.append(Prospects.of(name, size, last, outlook.prob_over, paths, self._question))
        self.paths = Paths(*map(np.add, self.paths, paths))
        # Each curve is 1 after its last day.
        days = outlook.prob_over.shape[1]
        further = max(days - self._prob_over.shape[1], 0)
        self._prob_over = np.pad(self._prob_over, ((0, 0), (0, further)), constant_values=1)
        self._prob_over[:, :days] *= outlook.prob_over
        self._unconverged += [] if outlook.has_converged else [name]

    def _from_every_date(self, live: LiveSource) -> Iterator[tuple[int, Transmission, Outlook]]:
        rows = np.flatnonzero(live.may_infect)
        if not len(rows):
            return
        groups, group_of = live.transmission(rows, self._values, self._is_uncertain)
        chains = 1 if self._is_uncertain else _chains_for(live) // self.n_draws
        self._progress.begin("forecasting", len(rows))
        for row, cluster, group in zip(rows.tolist(), live.clusters(rows), group_of, strict=True):
            outlook = outlook_from_cases(
                cluster, groups[group], chains, self._days, self._paths_per_draw, self._rng
            )
            yield row, groups[group], outlook

    def _from_recent_cases(self, live: LiveSource) -> Iterator[tuple[int, Transmission, Outlook]]:
        table = live.table
        groups, group_of = live.transmission(np.arange(len(table)), self._values, self._is_uncertain)
        method = RecentCases(groups)
        until_over = method.days_until_over(int(live.sizes.max()))
        last = np.where(np.isnan(live.last), method.latest_last_onset(live.first, live.sizes), live.last)
        rows = np.flatnonzero(last > -until_over)
        if not len(rows):
            return
        summaries = _summaries(live, rows, groups[0])
        clusters = list(zip(summaries, group_of[rows].tolist(), strict=True))
        outlooks = method.outlooks(clusters, until_over, self._days, self._paths_per_draw, self._rng)
        self._progress.begin("forecasting", len(rows))
        for row, outlook in zip(rows.tolist(), outlooks, strict=True):
            if outlook is None:
                raise InputError(
                    f"The dates of {table.describe(row)} are impossible or all but impossible under this model, so "
                    "it cannot be forecast. Check its dates, the serial interval and R. If cases may have been "
                    f"missed between them, set {option('detection')}."
                )
            yield row, groups[group_of[row]], outlook

    def together(self, sources: Sequence[LiveSource]) -> Prospects:
        cases = sum(int(live.table.frequency @ live.sizes) for live in sources)
        latest = np.concatenate([live.last for live in sources]).max()
        last = None if np.isnan(latest) else self._question.date(int(latest))
        return Prospects.of(None, cases, last, self._prob_over, self.paths, self._question)

    def doubts(self) -> Iterator[Message]:
        if self._unconverged:
            yield warning(
                "infectors_not_converged",
                f"The sampling of unknown infectors had not settled in {listed(self._unconverged)}, so those "
                "forecasts may be off by more than their Monte Carlo error.",
                "Give any links that are known, and compare the results for another seed.",
                clusters=self._unconverged,
            )
        if undated := [str(one.cluster) for one in self.clusters if None in one.over_on.values()]:
            yield warning(
                "end_date_unknown",
                f"A quiet spell is so unlikely in {counted(len(undated), 'cluster')} ({listed(undated)}) that the "
                "dates of being over after one could not be computed.",
                clusters=undated,
            )


def _summaries(live: LiveSource, rows: Integers, transmission: Transmission) -> list[Summary]:
    table = live.table
    if table.records.cases is not None:
        return [Summary.of(cluster, transmission) for cluster in live.clusters(rows)]
    if len(censored := rows[table.outcomes().is_lower_bound[rows]]):
        raise InputError(
            f"{table.describe(censored[0])} may be open, so a forecast needs its exact number of cases."
        )
    return [
        Summary.of_totals(
            live.first[row], live.last[row], table.sizes[row], table.seeds[row], len(table.types)
        )
        for row in rows
    ]


def _undated(sources: Sequence[LiveSource]) -> Iterator[Message]:
    if clusters := [name for live in sources for name in live.undated()]:
        yield warning(
            "forecast_without_undated_cases",
            f"The forecast leaves out the cases that have no onset date, in {listed(clusters)}. If any of those is "
            "recent, its cluster is less likely to be over than it seems here.",
            "Fill in the dates, even roughly.",
            clusters=clusters,
        )


def _notes(study: Study, sources: Sequence[LiveSource], run: _Run) -> Iterator[Message]:
    yield assumption(
        "forecast_scope",
        "The forecast is for the known clusters, with no new introductions, and with transmission as it is now.",
    )
    if not all(live.is_fully_seen for live in sources):
        yield assumption(
            "forecast_counts_unseen",
            "Further cases are counted by their onset, and include those that will be missed. A cluster that is over "
            "can still have late reports of earlier onsets.",
        )
    if not all(map(_uses_every_date, sources)):
        yield assumption(
            "forecast_from_recent_cases",
            "Each cluster's forecast uses the dates of its first and last cases and its number of recent cases, as far "
            "as the data give them, and not its other dates or its links.",
        )
    if np.isinf(run.paths.in_all).any():
        yield note(
            "forecast_unbounded",
            f"{np.isinf(run.paths.in_all).any(axis=1).mean():.1%} of the simulations passed {run.most_cases:,} further "
            "cases in one cluster, and count as unbounded.",
        )
    names = [live.study.sources[live.number].name for live in sources]
    if others := [source.name for source in study.sources if source.name not in names]:
        yield note(
            "forecast_sources", f"Only clusters with dates are forecast, which leaves out {listed(others)}."
        )
