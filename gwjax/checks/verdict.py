"""The checks that every fit gets, and their warnings."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gwjax.checks import features, rows
from gwjax.checks.features import Feature, Mix
from gwjax.checks.replicates import (
    MOST_REPLICATES,
    Dataset,
    Replicates,
    collected_together,
    datasets,
    replicates,
)
from gwjax.errors import InputError
from gwjax.evidence.sizes.coarsening import MOST_TYPES_LOST
from gwjax.formatting import probability
from gwjax.io.options import option
from gwjax.messages import Message, listed, warning
from gwjax.model.priors import Samples
from gwjax.shapes import Floats
from gwjax.study import Study

#: A maximum this near to a share of 0, or to R = 0, has only stopped short of it.
_NEXT_TO_NOTHING = 1e-4


class Checks:
    """A fit's data against its model. The same fit and seed always give the same figures.

    Args:
        values, pointwise: as in a `Fit`.
    """

    def __init__(self, study: Study, values: Samples, pointwise: Floats, seed: int = 0) -> None:
        self._study, self._values, self._pointwise, self._seed = study, values, pointwise, seed
        self._replicates: dict[int, Replicates | None] = {}

    @cached_property
    def datasets(self) -> list[Dataset]:
        joined = {name: array.reshape(-1, *array.shape[2:]) for name, array in self._values.items()}
        total = self._pointwise[..., 0].size
        chosen = np.linspace(0, total, min(MOST_REPLICATES, total), endpoint=False).astype(int)
        return datasets(self._study, {name: array[chosen] for name, array in joined.items()})

    def replicates(self, number: int) -> Replicates | None:
        """Of one of the `datasets`."""
        if number not in self._replicates:
            self._replicates[number] = replicates(
                self.datasets[number], np.random.default_rng([self._seed, number])
            )
        return self._replicates[number]

    @property
    def unsimulated(self) -> list[str]:
        """The data sets that were wanted, and too dear to simulate."""
        return [self.datasets[number].name for number, found in self._replicates.items() if found is None]

    @cached_property
    def mixes(self) -> list[Mix]:
        if len(self._study.types) == 1:
            return []
        rng = np.random.default_rng(self._seed)
        return [mix for data, copies in self._simulated() for mix in features.mix_of_types(data, copies, rng)]

    @cached_property
    def spreads(self) -> list[Feature]:
        """With several files, what shows whether each agrees with the fit to them all."""
        if len(collected_together(self._study.sources)) == 1:
            return []
        return [feature for data, copies in self._simulated() for feature in features.spread(data, copies)]

    def warnings(self) -> Iterator[Message]:
        yield from rows.misfit_warnings(self._study, self._pointwise)
        yield from self._mix_warnings()
        yield from self._ruled_out_warnings()
        yield from self._disagreements()

    @cached_property
    def ruled_out(self) -> list[str]:
        """The types that the fit gives no secondary cases, though the data have some before they are merged."""
        found = np.zeros(len(self._study.types), bool)
        for data in self.datasets:
            if data.observation.detail is None or (clusters := data.table.final_sizes()) is None:
                continue
            beyond_index = clusters.counts - clusters.index_counts - clusters.unidentified_index[:, None]
            is_caused = np.zeros_like(found)
            for part, draw in np.ndindex(data.n_parts, min(data.n_draws, 4)):
                values = {name: draws[part, draw] for name, draws in data.values.items()}
                mean = np.asarray(data.model.observed(dict(values), in_numpy=True).offspring.mean)
                R, new_cases = np.abs(np.linalg.eigvals(mean)).max(), mean.sum(axis=0)
                is_caused |= (new_cases > _NEXT_TO_NOTHING * new_cases.sum()) & (R > _NEXT_TO_NOTHING)
            found |= (beyond_index > 0).any(axis=0) & ~is_caused
        return np.array(self._study.types)[found].tolist()

    def _ruled_out_warnings(self) -> Iterator[Message]:
        if self.ruled_out:
            yield warning(
                "zero_from_merging",
                f"The fit expects no secondary case of type {listed(self.ruled_out)}, but the data have some. They "
                "are in clusters whose types were merged, so such a 0 is not an estimate.",
                f"Use fewer types, or raise {option('detail')}.",
                types=self.ruled_out,
            )

    def _simulated(self) -> Iterator[tuple[Dataset, Replicates]]:
        for number, data in enumerate(self.datasets):
            if (copies := self.replicates(number)) is not None:
                yield data, copies

    def _mix_warnings(self) -> Iterator[Message]:
        def concern(mix: Mix) -> tuple[float, float]:
            # Of two types, which are equally surprising, name the one that is lacking.
            return round(
                mix.feature.surprise(len(self.mixes)), 6
            ), mix.feature.expected - mix.feature.observed

        worst = max(self.mixes, key=concern, default=None)
        if worst is None or concern(worst)[0] <= 1:
            return
        feature = worst.feature
        where = f" in {feature.source}" if len(self.datasets) > 1 else ""
        yield warning(
            "mix_of_types_unexplained",
            f"The model does not explain the mix of types{where}: it expects about {probability(feature.expected)} of "
            f"cases to be “{feature.name}”, but {worst.cases:,} of {worst.labelled:,} labelled cases were.",
            "Let susceptibility differ more freely, check the contact matrix, or ask whether some types are found or "
            "labelled less often. Until then, do not rely on the figures by type.",
            source=feature.source,
            type=feature.name,
            expected=feature.expected,
            observed=feature.observed,
        )

    def _disagreements(self) -> Iterator[Message]:
        surprising = [feature for feature in self.spreads if feature.surprise(len(self.spreads)) > 1]
        if not surprising:
            return
        by_source = {feature.source: feature for feature in reversed(surprising)}.values()
        figures = "; ".join(
            f"in {feature.source} the {feature.name} is {feature.nearest:.2f}, "
            f"where the joint fit expects {feature.range[0]:.2f} to {feature.range[1]:.2f}"
            for feature in by_source
        )
        yield warning(
            "sources_disagree",
            f"The sources disagree: {figures}. One R and k do not describe them all.",
            "Fit each alone to see how they differ, and check that each has its own detection and minimum size.",
            sources=[feature.source for feature in by_source],
        )


def fit_warnings(study: Study, values: Samples, pointwise: Floats) -> list[Message]:
    """What the checks find. A check that breaks, as a new kind of evidence may make it, must not cost the fit."""
    try:
        return list(Checks(study, values, pointwise).warnings())
    except Exception as error:
        return [warning("check_failed", f"The model could not be checked against the data: {error!r}.")]


def refuse_maximum_from_merging(study: Study, values: Samples, pointwise: Floats) -> None:
    """With most labels merged away, a maximum can lie where the data as recorded are impossible. It is no estimate."""
    is_lost = any(message.code == MOST_TYPES_LOST for message in study.workload.notes)
    if is_lost and (types := Checks(study, values, pointwise).ruled_out):
        raise InputError(
            "These data have no usable maximum at this detail. Merging the types of the largest clusters discards most "
            f"of what is known of them, and the maximum then allows no secondary case of type {listed(types)}, though "
            f"the data have some. Use fewer types, as with fewer {option('breaks')}; raise {option('detail')}; or fit "
            "the posterior, whose intervals show what is not known."
        )
