"""`power`: how many clusters a study needs, from simulated studies that the package's own likelihoods then fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from gwjax.analysis.power.grid import Studies, fit_together
from gwjax.analysis.power.result import Aim, Power, PowerRow
from gwjax.declarations import choice, is_list, number, suggest, whole_number
from gwjax.errors import BudgetError, FitWarning, InputError
from gwjax.evidence.kinds import SIMULATORS
from gwjax.evidence.live.simulate import LineListSimulator
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.simulation import Simulator, stated_process
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.io.options import option
from gwjax.messages import Message, announce, assumption, counted, listed, warning
from gwjax.model.model import Model
from gwjax.model.processes import ProcessModel
from gwjax.offspring import Poisson
from gwjax.runtime import full_precision, split_cpu
from gwjax.shapes import Integers
from gwjax.study import Study, load_study
from gwjax.study.priors import LIMITS

#: The settings of a study that a plan can have. The others concern files, types or samplers.
SETTINGS = (
    *("family", "offspring", "priors", "fixed", "method"),
    *("detection", "same_sequence", "sentinel", "early_generations"),
)
#: Those that a simulator of live outbreaks needs too.
_TIMING = ("serial_interval", "serial_interval_family", "report_delay")
#: What a simulator can do, and a plan has no use for.
_NOT_PLANNED = ("hide_types", "as_of", "change_on", "R_ratio")
_MOST_OBSERVATIONS = 10_000_000
_CPU_DEVICES = 4
#: Intervals that hold the truth less often than this are called misleading, if Monte Carlo error cannot explain it.
_POOR_COVERAGE = 0.9


def power(
    R: float | Sequence[float],
    k: float | None = None,
    *,
    clusters: int | Sequence[int] = (25, 50, 100, 200),
    threshold: float = 1.0,
    mle: bool = False,
    studies: int = 1000,
    kind: str = "final_sizes",
    truth: Mapping[str, float] | None = None,
    seed: int = 0,
    progress: bool | None = None,
    **settings: Any,
) -> Power:
    """The chance that a study of so many clusters shows that R is below a value, or that two groups differ.

    A study succeeds if its 95% interval lies wholly on the true side of the threshold. Cases are of one type.

    Args:
        R: the true reproduction number, or that of each of two groups.
        k: the true overdispersion. It is estimated too, unless `fixed` holds it.
        clusters: the sizes of study to try: recorded clusters, in each group.
        threshold: the value that the interval is to leave out. For groups it is of the second R over the first.
        mle: use profile-likelihood intervals, in place of credible intervals.
        studies: how many studies to simulate of each size.
        kind: what is recorded: "final_sizes", "trees", "secondary_cases" or "chain_lengths".
        truth: the true value of any other parameter that is estimated, as in `{"R_early": 2}`.
        seed: the random seed.
        progress: show the time left. By default it appears if the run is long.
        **settings: the model, as `fit` takes it: `family`, `offspring`, `priors`, `fixed`, `detection`,
            `same_sequence`, `sentinel` and `early_generations`. And how data are recorded, as the kind's `simulate`
            function takes it: `min_size`, `max_size`, `seeds` and so on. With `serial_interval` the clusters may still
            be growing: they begin over the last `days` days, and can have a `report_delay` and a `doubling_time`.

    Examples:
        >>> result = power(0.5, family="poisson", clusters=100, mle=True, studies=100)
        >>> result.rows[0].power
        1.0
    """
    aim = _aim(R, threshold)
    sizes = sorted(
        {whole_number("clusters", size, 2) for size in (clusters if is_list(clusters) else [clusters])}
    )
    studies = whole_number("studies", studies, 20)
    if not sizes:
        raise InputError("clusters is empty; give at least one number of clusters.")
    if (needed := studies * sizes[-1] * len(aim.R)) > _MOST_OBSERVATIONS:
        raise BudgetError(
            f"That would simulate {needed:,} clusters, and the limit is {_MOST_OBSERVATIONS:,}. "
            f"Lower {option('studies')} or {option('clusters')}."
        )
    simulator, settings = _simulator_and_settings(kind, settings)
    true_values = dict(truth or {}) | ({} if k is None else {"k": k})
    if true_values.keys() & {"R_early", "k_early"}:
        settings.setdefault("early_generations", 1)
    rng = np.random.default_rng(whole_number("seed", seed, 0))

    split_cpu(_CPU_DEVICES)
    with full_precision():
        groups = _simulated(simulator, aim, true_values, settings, studies * sizes[-1], rng)
        model, rows = _pooled(groups, settings, rng)
        # A smaller study is the start of a larger one, which makes the rows of the result differ less by chance.
        rows = rows.reshape(len(groups), studies, -1)
        by_size = [_counted(np.hstack(list(rows[..., :size]))) for size in sizes]
        intervals = fit_together(
            model, by_size, "R_ratio" if aim.has_groups else "R", mle=mle, progress=progress
        )

    table = tuple(PowerRow.of(size, found, aim) for size, found in zip(sizes, intervals, strict=True))
    doubts = tuple(_doubts(table, studies, mle))
    announce(doubts, FitWarning)
    notes = tuple(_assumptions(model.study, simulator, true_values, mle))
    return Power(table, aim, groups[0][0].unit, studies, bool(mle), notes, doubts)


def _aim(R: float | Sequence[float], threshold: float) -> Aim:
    aim = Aim(
        tuple(number("R", value) for value in (R if is_list(R) else [R])), number("threshold", threshold)
    )
    if len(aim.R) not in (1, 2):
        raise InputError(f"R has {len(aim.R)} values; give one, or one for each of two groups.")
    for name, value in (*(("R", value) for value in aim.R), ("threshold", aim.threshold)):
        if not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}; it must be above 0.")
    return aim


def _simulator_and_settings(kind: str, given: Mapping[str, Any]) -> tuple[Simulator, dict[str, Any]]:
    """The kind's simulator, with the arguments that are its own, and the others, which are the study's."""
    kind = choice("kind", str(kind).replace("-", "_"), SIMULATORS)
    if given.get("serial_interval") is not None or kind.endswith("_so_far"):
        if kind not in (Clusters.kind, SizesSoFar.kind):
            raise InputError(
                f"With a serial interval, only a study of cluster sizes can be planned; remove {option('kind')}. "
                "Links would add to its power."
            )
        kind = SizesSoFar.kind
    simulator = SIMULATORS[kind]
    if given.get("condition_on_extinction"):
        raise InputError(
            "Clusters that are recorded only if they die out fit an R below 1 and an R above 1 equally well, so no "
            f"number of them can show which is true. Remove {option('condition_on_extinction')}."
        )
    recording = {field.name for field in fields(simulator)} - set(_NOT_PLANNED)
    for name in given.keys() - recording - set(SETTINGS):
        known = [*SETTINGS, *sorted(recording)]
        raise InputError(
            f"{option(name)} does not apply to a study of {simulator.kind.replace('_', ' ')}. {suggest(name, known)}"
        )
    settings = {name: value for name, value in given.items() if name in (*SETTINGS, *_TIMING)}
    return simulator(**{name: given[name] for name in given.keys() & recording}), settings


def _simulated(
    simulator: Simulator,
    aim: Aim,
    truth: Mapping[str, float],
    settings: Mapping[str, Any],
    count: int,
    rng: np.random.Generator,
) -> list[tuple[Evidence, ...]]:
    """Each group's observations, from the process that the study's own model gives at the true values."""
    # Which parameters a study has depends on the kind of its data, and not on their values.
    example = simulator.simulate(stated_process(Poisson(1.0), None), 2, None, rng)[0].distinct()[0]
    priors = {
        name: prior for name, prior in settings.get("priors", {}).items() if not name.startswith("R_ratio")
    }
    study = load_study(example, **{**settings, "priors": priors})
    if "R" in study.fixed:
        raise InputError(f"R is what the study estimates, so it cannot be in {option('fixed')}.")
    values = {name: draws[0] for name, draws in Model(study).prior_values(rng, 1).items()}
    values |= _checked_truth(study, truth)
    process_model = ProcessModel.of(study.structure, 0)
    return [
        simulator.simulate(
            process_model.observed(values | {"R": np.array(R)}, in_numpy=True), count, None, rng
        )
        for R in aim.R
    ]


def _checked_truth(study: Study, truth: Mapping[str, float]) -> dict[str, np.ndarray]:
    """A value for each parameter that is estimated. One for a fixed parameter makes the fitted model wrong."""
    parameters = {parameter.name: parameter for parameter in study.parameters if parameter.name != "R"}
    for name in truth.keys() - parameters.keys():
        raise InputError(
            f"The model has no {name} to give a true value. Besides R it has {listed(parameters) or 'none'}."
        )
    checked = {name: np.array(number(name, value)) for name, value in truth.items()}
    for name, parameter in parameters.items():
        low, high = LIMITS[parameter.support]
        if name not in checked and parameter.fixed is None:
            how = option(name, 0.5) if name in ("k",) else option("truth", {name: 0.5})
            raise InputError(f"The study estimates {name}, so give its true value, as in {how}.")
        if name in checked and not low < checked[name] <= high:
            raise InputError(
                f"The true {name} is {checked[name]:g}; it must be above {low:g} and at most {high:g}."
            )
    return checked


def _pooled(
    groups: Sequence[Sequence[Evidence]], settings: Mapping[str, Any], rng: np.random.Generator
) -> tuple[Model, Integers]:
    """One model of every distinct outcome, and its row for each observation, as [groups, observations].

    A simulator may give several tables, as for clusters with links and without. The observations are shuffled, so
    that each study has its share of all of them.
    """
    rows: list[list[Integers]] = [[] for _ in groups]
    tables, offset = [], 0
    for kind in dict.fromkeys(table.kind for group in groups for table in group):
        parts = {place: table for place, group in enumerate(groups) for table in group if table.kind == kind}
        group_of = np.repeat(list(parts), [len(table) for table in parts.values()])
        first, *others = parts.values()
        joined = first.followed_by(*others)
        if len(groups) > 1:
            joined = joined.replace(covariates={"group": np.array(["first", "second"])[group_of]})
        distinct, merged = joined.distinct()
        for place in parts:
            rows[place].append(offset + distinct.distinct()[1][merged[group_of == place]])
        tables.append(distinct)
        offset += len(distinct)
    study = load_study(tables, **settings, by="group" if len(groups) > 1 else None)
    return Model(study), np.array([rng.permutation(np.concatenate(parts)) for parts in rows])


def _counted(rows: Integers) -> Studies:
    """From the row of each observation, as [studies, observations], to each study's distinct rows and their counts."""
    rows = np.sort(rows, axis=1)
    place = np.cumsum(np.diff(rows, axis=1, prepend=rows[:, :1]) > 0, axis=1)
    study, shape = np.arange(len(rows))[:, None], (len(rows), place.max() + 1)
    distinct, counts = np.zeros(shape, np.int64), np.zeros(shape)
    distinct[study, place] = rows
    np.add.at(counts, (study, place), 1)
    return Studies(distinct, counts)


def _assumptions(
    study: Study, simulator: Simulator, truth: Mapping[str, float], mle: bool
) -> Iterator[Message]:
    if truth:
        stated = listed(f"{name} = {float(value):g}" for name, value in truth.items())
        yield assumption("true_values", f"The studies were simulated with {stated}.", values=dict(truth))
    if isinstance(simulator, LineListSimulator):
        rate = "a steady rate"
        if simulator.doubling_time:
            rate = f"a rate that doubles every {simulator.doubling_time:g} days"
        yield assumption(
            "planned_days",
            f"The clusters begin over {counted(simulator.days, 'day')}, at {rate}, and are counted on the last day.",
            days=simulator.days,
        )
    free = [parameter for parameter in study.parameters if parameter.fixed is None]
    fixed = [f"{one.label} = {one.fixed:g}" for one in study.parameters if one.fixed is not None]
    estimated = listed(one.label if mle else f"{one.label} (prior: {one.prior})" for one in free)
    known = f", and takes {listed(fixed)} as known" if fixed else ""
    yield assumption("planned_model", f"Each study estimates {estimated}{known}.")


def _doubts(rows: Sequence[PowerRow], studies: int, mle: bool) -> Iterator[Message]:
    allowed = _POOR_COVERAGE - 2 * math.sqrt(_POOR_COVERAGE * (1 - _POOR_COVERAGE) / studies)
    worst = min(rows, key=lambda row: row.coverage)
    if worst.coverage < allowed:
        yield warning(
            "poor_coverage",
            f"With {worst.clusters:,} clusters, only {worst.coverage:.0%} of the 95% intervals hold the true value, "
            "so such a study could mislead, whatever its power.",
            f"Check that any fixed values{'' if mle else ' and the priors'} agree with the true values, or plan a "
            "larger study.",
            clusters=worst.clusters,
            coverage=worst.coverage,
        )
