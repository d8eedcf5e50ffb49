"""The Study: everything that a fit depends on, checked once and then frozen."""

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from gwjax.cost import Cost, Detail
from gwjax.display import Block, Displayed, Facts, Text
from gwjax.errors import BudgetError, InputError
from gwjax.evidence.generations import with_generations_as_types
from gwjax.evidence.live.read import so_far
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence, Observation
from gwjax.io.contacts import Contacts, read_contacts
from gwjax.io.options import option
from gwjax.messages import Message, for_json
from gwjax.shapes import Floats
from gwjax.study import describe, remarks, storage
from gwjax.study.changes import build_with_changes
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.syntax import probability_column, stated_formulas, with_periods
from gwjax.study.mixing import EFFECTS, MIXINGS
from gwjax.study.parameters import Parameter, by_key
from gwjax.study.priors import Unsaved
from gwjax.study.settings import PER_SOURCE, SETTINGS, Settings, checked
from gwjax.study.sources import Source, as_sources, naming, pooled_clusters
from gwjax.study.structure import Structure, structure_of

MOST_TYPES = 40

Data = Evidence | Source | Sequence[Evidence | Source]

# Where the user chooses none, NUTS starts from these and raises them as it needs.
_FIRST_TRIED = {"warmup": 150, "target_accept": 0.8}


class _OnlyClusters:
    """The field `clusters`, which takes any evidence, but never passes a part of it off as the whole."""

    def __set__(self, study: "Study", data: Data) -> None:
        vars(study)["sources"] = as_sources(data)

    def __get__(self, study: "Study | None", owner: type) -> Clusters:
        if study is None:
            raise AttributeError("clusters has no default")
        clusters = pooled_clusters(study.sources)
        if clusters is None:
            held = ", ".join(source.table.kind_in_words for source in study.sources)
            raise InputError(
                f"This study's evidence ({held}) is not one set of clusters, observed alike; its tables are "
                "in study.sources."
            )
        return clusters


def input_files(*inputs: object) -> tuple[Path, ...]:
    """Those of the inputs that are paths, once each, in a form that outlasts a change of folder."""
    paths = (Path(entry).expanduser().absolute() for entry in inputs if isinstance(entry, str | os.PathLike))
    return tuple(dict.fromkeys(paths))


@dataclass(frozen=True, eq=False, repr=False)
class Study(Settings, Displayed):
    """Evidence, a model of it, its priors and the sampler's settings.

    Args:
        clusters: the observed clusters, another table of evidence, or a list of tables or `Source`s.
            `load_study` takes files and DataFrames.
        name: what summaries call the study.
        title: the title of its report.
        family: the offspring distribution: "negative_multinomial" (or "negative_binomial"), "geometric", "poisson"
            or "independent_negative_binomial".
        dispersion: one k, "shared", or one "per_type".
        early_generations: how many of the first generations have their own `R_early`; 1 is the index cases
            alone. R is then that of the later ones. They share k, unless `k_early` has a prior or a value.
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
        serial_interval: for clusters that may still grow, the days from a case's onset to that of a case it
            infects: (mean, standard deviation), or the probabilities of 1, 2, 3... days as a list or a file.
            The data must have been read with `as_of`.
        serial_interval_family: "gamma" (the default), "lognormal" or "weibull".
        report_delay: likewise, the days from onset to being in the data; its probabilities start at 0 days.
        change_on: the days from which R is different, for the onsets of all clusters, open ones included.
        sentinel: if larger clusters are likelier to be found, the chance that a detected case brings its
            cluster to notice, or "estimated", which needs a prior.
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
        offspring: a function from named parameters to an offspring distribution, in place of `family` and
            `mixing`. Its parameters are the keys of `priors` and `fixed`.
        max_hours: a fit that is expected to take longer is refused.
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

    clusters: _OnlyClusters = _OnlyClusters()
    sources: tuple[Source, ...] = field(init=False)
    #: The settings that were left as None, and so follow the others when those change.
    defaulted: tuple[str, ...] = field(init=False)
    _: KW_ONLY
    #: The detail of each source in a saved study, which must stay as it was fitted whatever the budgets are now.
    saved_detail: InitVar[tuple[int | None, ...] | None] = None
    parameters: tuple[Parameter, ...] = field(init=False)
    structure: Structure = field(init=False)

    def __post_init__(self, saved_detail: tuple[int | None, ...] | None) -> None:
        self._set(defaulted=tuple(name for name in SETTINGS if getattr(self, name) is None))
        self._set(formulas=stated_formulas(vars(self)), formula=None, by=None)
        self._set(
            **{
                name: None
                for name in ("detection", "same_sequence")
                if probability_column(getattr(self, name))
            }
        )
        self._set(**{name: checked(name, getattr(self, name), self.types) for name in SETTINGS})
        self._set(**{name: value for name, value in _FIRST_TRIED.items() if name in self.defaulted})
        self._settle_dispersion()
        self._settle_contacts()
        self._settle_mixing()
        self._set(sources=tuple(map(self._with_settings, self.sources)))
        self._set(**{name: by_key(name, getattr(self, name), self.types) for name in ("priors", "fixed")})
        self._settle_periods()
        self._set(structure=structure_of(self))
        self._set(parameters=self.structure.parameters)
        self._set(sources=tuple(map(self._observed, range(len(self.sources)))))

        details = saved_detail or (None,) * len(self.sources)
        if saved_detail is None:
            # A study that is too large can still be described. Asking for its workload gives the refusal.
            with suppress(BudgetError):
                details = tuple(cost.detail for cost in self.workloads)
        self._set(sources=tuple(map(_at_detail, self.sources, details)), _saved_detail=saved_detail)

    @property
    def types(self) -> tuple[str, ...]:
        return self.sources[0].table.types

    @property
    def contact_matrix(self) -> Floats | None:
        """`[i, j]`: the contacts that one person of type i has with people of type j."""
        return None if self.contacts is None else self.contacts.matrix

    @property
    def partial_detection(self) -> bool:
        """Whether some cases, of any source, may have gone unseen."""
        return any(source.observation.thinned for source in self.sources)

    @property
    def is_runnable(self) -> bool:
        """False if it was loaded from JSON, which could not hold its Python priors or offspring distribution."""
        return not any(isinstance(given, Unsaved) for given in (self.offspring, *self.priors.values()))

    @cached_property
    def n_distinct_rows(self) -> int:
        return sum(len(source.table.distinct()[0]) for source in self.sources)

    @cached_property
    def workloads(self) -> tuple[Cost, ...]:
        """What each source's likelihood costs. Raises a `BudgetError` if one is too large to compute."""
        if len(self.types) > MOST_TYPES:
            raise BudgetError(
                f"The study has {len(self.types)} types, and a fit takes at most {MOST_TYPES}. Merge them: cut ages "
                f"into fewer bands with {option('breaks')}, or relabel the cases. If they are places or periods, "
                f"which do not infect each other, compare them with {option('by')} instead."
            )
        return tuple(map(self._workload, range(len(self.sources))))

    @property
    def workload(self) -> Cost:
        """The sum of `workloads`, with the coarsest detail among them."""
        return Cost.total(self.workloads)

    @property
    def notes(self) -> tuple[str, ...]:
        """The decisions taken about the data, the contacts, the model and the detail."""
        of_tables = (message for message in self._table_remarks if message.severity != "warning")
        return (*remarks.notes(self), *of_tables)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the data, the contacts and the model."""
        of_tables = (message for message in self._table_remarks if message.severity == "warning")
        return (*remarks.doubts(self), *of_tables)

    @cached_property
    def _table_remarks(self) -> tuple[Message, ...]:
        """What follows from fitting each table as it was observed, and at its cost."""
        found = [list(source.table.remarks(source.observation)) for source in self.sources]
        with suppress(BudgetError):
            found = [[*said, *cost.notes] for said, cost in zip(found, self.workloads, strict=True)]
        return tuple(Message.of(message, "note") for message in remarks.by_source(self.sources, found))

    def describe(self) -> list[str]:
        """The data and the model in plain lines."""
        return [f"{topic}: {text}" for topic, text in describe.facts(self)]

    def to_dict(self) -> dict[str, object]:
        """What `describe` says, with the notes and warnings, as values that JSON can hold."""
        return describe.summary(self) | for_json(self.notes, self.warnings)

    def arguments(self) -> dict[str, Any]:
        """The arguments that build this study. A default that depends on other settings is left as None."""
        given = {name: None if name in self.defaulted else getattr(self, name) for name in SETTINGS}
        given["formulas"] = vars(self)["_stated_formulas"]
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

    def _blocks(self, verbose: bool) -> list[Block]:
        return [Text(self.title or self.name, "headline"), Facts(describe.facts(self))]

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, MappingProxyType(value) if isinstance(value, dict) else value)

    def _settle_dispersion(self) -> None:
        if self.dispersion == "per_type" and not FAMILIES[self.family].parameters:
            raise InputError(f"dispersion is 'per_type', but the {self.family} family has no k; remove it.")
        if len(self.types) == 1:
            self._set(dispersion="shared")

    def _settle_contacts(self) -> None:
        given = self.contacts
        self._set(inputs=input_files(*self.inputs, given))
        if given is None:
            if self.contactor is not None:
                raise InputError("contactor is given without a contact matrix; add contacts (--contacts).")
            return
        if isinstance(given, Contacts):
            contacts = replace(given.for_types(self.types), contactor=self.contactor or given.contactor)
        else:
            contacts = read_contacts(given, self.types, contactor=self.contactor)
        self._set(contacts=contacts, contactor=contacts.contactor)

    def _settle_mixing(self) -> None:
        n_types = len(self.types)
        mixing = self.mixing or ("contacts" if self.contacts else "proportionate")
        model = MIXINGS[mixing]
        if model.needs_contacts and self.contacts is None:
            raise InputError(f"mixing is {mixing!r}, but there is no matrix; give contacts and contactor.")
        # The mean matrix is scaled by its spectral radius, which is 0 if no chain of contacts can go on.
        if model.needs_contacts and not np.linalg.matrix_power(self.contacts.matrix > 0, n_types).any():
            raise InputError("The contact matrix allows no lasting transmission, so R is 0; check its zeros.")
        if model.n_types not in (None, n_types):
            suited = "two" if model.n_types == 2 else model.n_types
            raise InputError(
                f"mixing {mixing!r} is for {suited} types, but the data have {n_types}; use another."
            )
        self._set(mixing=mixing, reference=self.reference or self.types[0])

        for name in EFFECTS:
            stated = getattr(self, name)
            if name not in model.effects and stated not in (None, "equal"):
                suited = " or ".join(repr(other) for other in MIXINGS if name in MIXINGS[other].effects)
                raise InputError(
                    f"{name} is {stated!r}, but mixing {mixing!r} has no separate {name}. "
                    f"Remove it, or use mixing {suited}."
                )
            applies = n_types > 1 and self.offspring is None
            is_implied = name in model.effects and (getattr(self, f"{name}_breaks") or name in self.formulas)
            default = "free" if is_implied else model.effects.get(name, "equal")
            self._set(**{name: (stated or default) if applies else "equal"})

    def _settle_periods(self) -> None:
        self._set(_stated_formulas=self.formulas)
        if len({source.table.periods for source in self.sources}) > 1:
            raise InputError(
                "Transmission changes on a day, but not every source has the dates to say on which side of it each "
                f"case lies. Fit the sources that have dates alone, or remove {option('change_on')}."
            )
        if self.sources[0].table.periods:
            self._set(formulas=with_periods(self.formulas))

    def _with_settings(self, source: Source) -> Source:
        with naming(source.name, len(self.sources) > 1):
            own = {name: checked(name, value, self.types) for name, value in source.own.items()}
            settings = {name: getattr(self, name) for name in PER_SOURCE} | own
            table = so_far(source.table, settings | {"change_on": self.change_on})
        name = source.name if source.name == source.origin else f"{source.origin}, {table.kind_in_words}"
        return Source(name, table, own, settings)

    def _observed(self, place: int) -> Source:
        source = self.sources[place]
        observation = Observation(
            thinned=self.structure.is_thinned(place),
            untyped=source.settings["untyped"],
            condition_on_extinction=source.settings["condition_on_extinction"],
            sentinel="sentinel" in self.structure.bindings[place],
            early_generations=self.early_generations,
        )
        with naming(source.name, len(self.sources) > 1):
            source.table.check(observation)
            self._check_extensions(source, observation)
        return replace(source, observation=observation)

    def _check_extensions(self, source: Source, observation: Observation) -> None:
        """Refuse sentinel detection or early generations where they have no right likelihood."""
        early, is_by_sequence = option("early_generations"), source.same_sequence not in (None, 1)
        if observation.sentinel:
            source.table.take(np.arange(1)).selection()  # a kind that has none says why
        if not self.early_generations:
            return
        if is_by_sequence or "same_sequence" in self.formulas:
            raise InputError(
                "A cluster of identical sequences may start in any generation, so it does not say which cases are "
                f"early. Remove {early} or {option('same_sequence')}."
            )
        if source.table.periods:
            raise InputError(
                "Transmission can change by generation or on a day, but gwjax has no model of both together. "
                f"Remove {early} or {option('change_on')}."
            )
        if observation.untyped == "unweighted" or self.method not in ("auto", "contour", "series"):
            raise InputError(
                f"{early} counts cases without knowing their generations, which needs "
                f"{option('untyped', 'weighted')} and {option('method', 'auto')}."
            )
        source.table.by_generation(self.early_generations)  # likewise

    def _workload(self, place: int) -> Cost:
        source = self.sources[place]
        detail: Detail = source.settings["detail"]
        if vars(self).get("_saved_detail"):
            detail = source.observation.detail or "full"
        table = source.table.distinct()[0]
        stratum, situation = self.structure.stratum(place, table), self.structure.situation(place)
        with naming(source.name, len(self.sources) > 1):
            table, observation, situation = with_generations_as_types(table, source.observation, situation)
            return table.cost(stratum, observation, situation, detail)


def _at_detail(source: Source, detail: int | None) -> Source:
    return replace(source, observation=replace(source.observation, detail=detail))
