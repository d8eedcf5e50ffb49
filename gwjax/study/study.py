"""The Study: everything that a fit depends on, checked once and then frozen."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwjax.data.clusters import Clusters
from gwjax.errors import InputError
from gwjax.study import describe, storage
from gwjax.study.changes import build_with_changes
from gwjax.study.checks import DEFAULTED, resolve_settings
from gwjax.study.parameters import Parameter, resolve_parameters
from gwjax.study.priors import Unsaved


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Clusters, a model of them, its priors and the sampler's settings.

    Args:
        clusters: the observed clusters. `load_study` takes files and DataFrames.
        name: a title for summaries and reports.
        family: the offspring law: "negative_multinomial" (or "negative_binomial"), "geometric", "poisson"
            or "independent_negative_binomial".
        dispersion: one k, "shared", or one "per_type".
        mixing: how the mean matrix is built: "contacts" (the default, given a matrix), "proportionate"
            (the default without), "skeleton" or "free".
        contacts: a contact matrix in any form that `read_contacts` takes, or its result.
        contactor: "rows" or "columns": the axis of `contacts` that is the person making contact.
        susceptibility: relative to the reference type: "equal", "bounded" by 1, or "free" (the default
            with contacts; no other mixing has it).
        infectiousness: likewise; "equal" by default with contacts, and "free" with proportionate mixing.
        reference: the type whose susceptibility and infectiousness are 1; by default the first.
        detection: the probability that a case is seen: None if all are, a number, one per type (a list, or
            a dict by name), or "estimated" or "estimated_per_type", which need a prior.
        untyped: "weighted" if types are missing at random, or "unweighted".
        condition_on_extinction: the data hold only clusters that died out, however many did not.
        method: how final-size probabilities are computed.
        priors: text such as "lognormal(0, 1)", or NumPyro distributions, by a parameter's label
            ("k[child]") or name ("k").
        fixed: values at which to hold parameters, keyed in the same way.
        chains, warmup, draws, seed, target_accept: the settings of NUTS.
        offspring: a function from named parameters to an offspring law, in place of `family` and
            `mixing`. Its parameters are the keys of `priors` and `fixed`.

    Example:
        >>> clusters = Clusters([[0, 3], [1, 2]], types=["child", "adult"])
        >>> study = Study(clusters, contacts=[[4.3, 3.0], [1.3, 2.7]], contactor="columns", fixed={"k": 1})
        >>> [parameter.label for parameter in study.parameters if parameter.fixed is None]
        ['R', 'susceptibility[adult]', 'index_probs']
    """

    clusters: Clusters
    _: KW_ONLY
    name: str = "study"
    family: str = "negative_multinomial"
    dispersion: str = "shared"
    mixing: str | None = None
    contacts: Any = None
    contactor: str | None = None
    susceptibility: str | None = None
    infectiousness: str | None = None
    reference: str | None = None
    detection: Any = None
    untyped: str = "weighted"
    condition_on_extinction: bool = False
    method: str = "auto"
    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    chains: int = 4
    warmup: int = 1000
    draws: int = 1000
    seed: int = 0
    target_accept: float = 0.9
    offspring: Callable[..., Any] | None = None

    parameters: tuple[Parameter, ...] = field(init=False)
    _defaulted: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        set_field = partial(object.__setattr__, self)
        set_field("_defaulted", tuple(name for name in DEFAULTED if getattr(self, name) is None))
        for name, value in resolve_settings(self.arguments()).items():
            set_field(name, MappingProxyType(value) if isinstance(value, dict) else value)
        set_field("parameters", resolve_parameters(self))

    @property
    def types(self) -> tuple[str, ...]:
        return self.clusters.types

    @property
    def contact_matrix(self) -> NDArray[np.float64] | None:
        """`[i, j]`: the contacts that one person of type i has with people of type j."""
        return None if self.contacts is None else self.contacts.matrix

    @property
    def partial_detection(self) -> bool:
        """Whether some cases may have gone unseen."""
        return any(each.name == "detection" and each.fixed != 1 for each in self.parameters)

    @property
    def is_runnable(self) -> bool:
        """False if it was loaded from JSON, which could not hold its Python priors or offspring law."""
        return not any(isinstance(each, Unsaved) for each in (self.offspring, *self.priors.values()))

    @property
    def notes(self) -> tuple[str, ...]:
        """The decisions taken about the data, the contacts and the model."""
        of_contacts = self.contacts.notes if self.contacts else ()
        return (*self.clusters.notes, *of_contacts, *describe.model_notes(self))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the data, the contacts and the model."""
        of_contacts = self.contacts.warnings if self.contacts else ()
        return (*self.clusters.warnings, *of_contacts, *describe.model_warnings(self))

    def describe(self) -> list[str]:
        """The data and the model in plain lines."""
        return describe.lines(self)

    def arguments(self) -> dict[str, Any]:
        """The arguments that build this study. A default that depends on other settings is left as None."""
        given = {name: None if name in self._defaulted else getattr(self, name) for name in SETTINGS}
        return {name: dict(each) if isinstance(each, Mapping) else each for name, each in given.items()}

    def replace(self, **changes: Any) -> "Study":
        """A copy with some arguments changed, such as `study.replace(family="poisson")`.

        What a change leaves without meaning is dropped: the prior of a parameter that is now fixed or
        absent, say. A new contact matrix needs its own `contactor`.
        """
        return build_with_changes(Study, self.arguments(), changes)

    def to_json(self) -> str:
        """The whole study, data included, as JSON text. Python objects are only described."""
        return storage.dumps(self.arguments())

    @classmethod
    def from_json(cls, text: str) -> "Study":
        """The study that `to_json` wrote."""
        try:
            return cls(**storage.loads(text))
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"This is not a study as gwjax saves it ({error!r}).") from None

    def __reduce__(self) -> tuple[Any, ...]:
        # The read-only views of `priors` and `fixed` cannot be pickled or deep-copied themselves.
        return partial(Study, **self.arguments()), ()

    def __repr__(self) -> str:
        estimated = ", ".join(each.label for each in self.parameters if each.fixed is None)
        return f"Study({self.name!r}, {self.clusters}, estimating {estimated or 'nothing'})"


SETTINGS = tuple(each.name for each in fields(Study) if each.init)
