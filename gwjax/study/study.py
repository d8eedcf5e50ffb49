"""The Study: everything that a fit depends on, checked once and then frozen."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from gwjax.errors import BudgetError, InputError
from gwjax.evidence.cost import Detail, Workload, workload
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Observation
from gwjax.io.options import option
from gwjax.study import describe, remarks, storage
from gwjax.study.changes import build_with_changes
from gwjax.study.outline import Outline
from gwjax.study.parameters import Parameter, by_key
from gwjax.study.priors import Unsaved
from gwjax.study.settings import SETTINGS
from gwjax.study.sources import Source, naming
from gwjax.study.structure import Structure, structure_of

MOST_TYPES = 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Outline):
    """Evidence, a model of it, its priors and the sampler's settings.

    Args:
        clusters: the observed clusters, another table of evidence, or a list of tables or `Source`s.
            `load_study` takes files and DataFrames.
        name: what summaries call the study.
        title: the title of its report.
        family: the offspring law: "negative_multinomial" (or "negative_binomial"), "geometric", "poisson"
            or "independent_negative_binomial".
        dispersion: one k, "shared", or one "per_type".
        mixing: how the mean matrix is built: "contacts" (the default, given a matrix), "proportionate"
            (the default without), "skeleton" or "free".
        contacts: a contact matrix in any form that `read_contacts` takes, or its result.
        contactor: "rows" or "columns": the axis of `contacts` that is the person making contact.
        susceptibility: relative to the reference type: "equal", "bounded" by 1, "smooth" in age, or "free"
            (the default with contacts; no other mixing has it).
        infectiousness: likewise; "equal" by default with contacts, and "free" with proportionate mixing.
        susceptibility_breaks, infectiousness_breaks: the ages or types at which a new shared value starts.
        reference: the type whose susceptibility and infectiousness are 1; by default the first.
        formulas: what parameters depend on, as in `{"R": "period"}`. `formula="R ~ period"` and
            `by="period"` add to it.
        detection: the probability that a case is seen: None if all are, a number, one per type (a list, or
            a dict by name), a column, or "estimated" or "estimated_per_type", which need a prior.
        same_sequence: for clusters of identical genomes, the chance that a case has its infector's
            sequence, or "estimated", which needs a prior.
        untyped: "weighted" if types are missing at random, or "unweighted".
        condition_on_extinction: the data hold only clusters that died out, however many did not.
        detail: "full", a size above which clusters are counted in merged classes of types, or "auto",
            which merges only if full detail would take too long.
        method: how final-size probabilities are computed.
        priors: text such as "lognormal(0, 1)", or NumPyro distributions, by a parameter's label
            ("k[child]") or name ("k").
        fixed: values at which to hold parameters, keyed in the same way.
        sampler: "nuts", "batch", or "auto" to choose by the work that each would take.
        chains, warmup, draws, seed, target_accept: the settings of the sampler.
        offspring: a function from named parameters to an offspring law, in place of `family` and
            `mixing`. Its parameters are the keys of `priors` and `fixed`.
        max_hours: a fit that is forecast to take longer is refused.
        command: the command line that made the study, for its report.
        inputs: the files that it was read from, which saving a fit never overwrites.

    Attributes:
        sources: each table with its name and how it was observed.
        clusters: the final sizes of all the clusters, if the evidence is clusters alone (with links or
            without), all observed alike. For any other study it raises an `InputError`.
        parameters: each with its prior or fixed value.
        structure: their axes and formulas, the strata, and what a fit reports.

    Examples:
        >>> clusters = Clusters([[0, 3], [1, 2]], types=["child", "adult"])
        >>> study = Study(clusters, contacts=[[4.3, 3.0], [1.3, 2.7]], contactor="columns", fixed={"k": 1})
        >>> print(*(parameter.label for parameter in study.parameters if parameter.fixed is None))
        R susceptibility[adult] index_probs
    """

    if TYPE_CHECKING:  # mypy forgets what an inherited descriptor returns

        @property  # type: ignore[misc]
        def clusters(self) -> Clusters: ...

    #: The detail of each source in a saved study, which must stay as it was fitted whatever the budgets are now.
    saved_detail: InitVar[tuple[int | None, ...] | None] = None
    parameters: tuple[Parameter, ...] = field(init=False)
    structure: Structure = field(init=False)

    def __post_init__(self, saved_detail: tuple[int | None, ...] | None) -> None:
        super().__post_init__()
        self._set(**{name: by_key(name, getattr(self, name), self.types) for name in ("priors", "fixed")})
        self._set(structure=structure_of(self))
        self._set(parameters=self.structure.parameters)
        self._set(sources=tuple(map(self._observed, range(len(self.sources)))))

        details = saved_detail or (None,) * len(self.sources)
        if saved_detail is None:
            # A study that is too large can still be described. Asking for its workload gives the refusal.
            with suppress(BudgetError):
                details = tuple(load.detail for load in self.workloads)
        self._set(sources=tuple(map(_at_detail, self.sources, details)), _saved_detail=saved_detail)

    @property
    def partial_detection(self) -> bool:
        """Whether some cases, of any source, may have gone unseen."""
        return any(source.observation.thinned for source in self.sources)

    @property
    def is_runnable(self) -> bool:
        """False if it was loaded from JSON, which could not hold its Python priors or offspring law."""
        return not any(isinstance(given, Unsaved) for given in (self.offspring, *self.priors.values()))

    @cached_property
    def n_distinct_rows(self) -> int:
        return sum(len(source.table.distinct()[0]) for source in self.sources)

    @cached_property
    def workloads(self) -> tuple[Workload, ...]:
        """What each source's likelihood costs. Raises a `BudgetError` if one is too large to compute."""
        if len(self.types) > MOST_TYPES:
            raise BudgetError(
                f"The study has {len(self.types)} types, and a fit takes at most {MOST_TYPES}. Merge them: cut ages "
                f"into fewer bands with {option('breaks')}, or relabel the cases. If they are places or periods, "
                f"which do not infect each other, compare them with {option('by')} instead."
            )
        return tuple(map(self._workload, range(len(self.sources))))

    @property
    def workload(self) -> Workload:
        """The sum of `workloads`, with the coarsest detail among them."""
        details, work, compiling, megabytes, notes = zip(*self.workloads, strict=True)
        coarsest = min(filter(None, details), default=None)
        return Workload(coarsest, sum(work), sum(compiling), sum(megabytes), sum(notes, ()))

    @property
    def notes(self) -> tuple[str, ...]:
        """The decisions taken about the data, the contacts, the model and the detail."""
        is_coarsened = any(source.observation.detail for source in self.sources)
        of_detail = [load.notes for load in self.workloads] if is_coarsened else []
        return (*remarks.notes(self), *self.structure.notes, *remarks.by_source(self.sources, of_detail))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the data, the contacts and the model."""
        return (*remarks.doubts(self), *self.structure.warnings)

    def describe(self) -> list[str]:
        """The data and the model in plain lines."""
        return describe.lines(self, self.parameters)

    def to_dict(self) -> dict[str, object]:
        """What `describe` says, with the notes and warnings, as values that JSON can hold."""
        remarked = {"notes": list(self.notes), "warnings": list(self.warnings)}
        return describe.summary(self, self.parameters) | remarked

    def arguments(self) -> dict[str, Any]:
        """The arguments that build this study. A default that depends on other settings is left as None."""
        given = {name: None if name in self.defaulted else getattr(self, name) for name in SETTINGS}
        settings = {
            name: dict(value) if isinstance(value, Mapping) else value for name, value in given.items()
        }
        is_one_table = len(self.sources) == 1 and not self.sources[0].own
        return {"clusters": self.sources[0].table if is_one_table else self.sources, **settings}

    def replace(self, **changes: object) -> "Study":
        """A copy with some arguments changed, such as `study.replace(family="poisson")`.

        What a change leaves without meaning is dropped: the prior of a parameter that is now fixed or
        absent, say. A new contact matrix needs its own `contactor`.
        """
        build = partial(Study, saved_detail=self.detail_kept_under(changes))
        return build_with_changes(build, self.arguments() | {"clusters": self.sources}, changes)

    def detail_kept_under(self, changes: Collection[str]) -> tuple[int | None, ...] | None:
        """A saved study's detail, if the changes only give it other priors or its Python objects back."""
        harmless = {"priors", "offspring"} if self.offspring else {"priors"}
        return vars(self)["_saved_detail"] if harmless.issuperset(changes) else None

    def to_json(self) -> str:
        """The whole study, data included, as JSON text. Python objects are only described."""
        return storage.dumps(self.arguments(), self.sources)

    @classmethod
    def from_json(cls, text: str) -> "Study":
        """The study that `to_json` wrote."""
        try:
            arguments, details = storage.loads(text)
            return cls(**arguments, saved_detail=details)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"This is not a study as gwjax saves it ({error!r}).") from None

    def __reduce__(self) -> tuple[object, ...]:
        # The read-only views of `priors` and `fixed` cannot be pickled or deep-copied themselves.
        arguments: dict[str, Any] = self.arguments() | {
            "clusters": self.sources,
            "saved_detail": vars(self)["_saved_detail"],
        }
        return partial(Study, **arguments), ()

    def __repr__(self) -> str:
        tables = ", ".join(repr(source.table) for source in self.sources)
        estimated = ", ".join(parameter.label for parameter in self.parameters if parameter.fixed is None)
        return f"Study({self.name!r}, {tables}, estimating {estimated or 'nothing'})"

    def _observed(self, place: int) -> Source:
        source = self.sources[place]
        observation = Observation(
            thinned=self.structure.is_thinned(place),
            untyped=source.settings["untyped"],
            condition_on_extinction=source.settings["condition_on_extinction"],
        )
        with naming(source.name, len(self.sources) > 1):
            source.table.check(observation)
        return replace(source, observation=observation)

    def _workload(self, place: int) -> Workload:
        source = self.sources[place]
        detail: Detail = source.settings["detail"]
        if vars(self).get("_saved_detail"):
            detail = source.observation.detail or "full"
        table = source.table.distinct()[0]
        stratum, situation = self.structure.stratum(place, table), self.structure.situation(place)
        with naming(source.name, len(self.sources) > 1):
            return workload(table, stratum, source.observation, situation, detail)


def _at_detail(source: Source, detail: int | None) -> Source:
    return replace(source, observation=replace(source.observation, detail=detail))
