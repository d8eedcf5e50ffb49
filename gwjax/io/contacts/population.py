"""Population tables: how many people each band of a contact matrix stands for."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gwjax.errors import InputError
from gwjax.io.contacts.groups import Ages, age_bands, ages_of, holder, listed, positions

# A table that stops before this age, without an open band such as 80+, has probably lost its last rows.
_OLD_AGE = 85
_DATE = re.compile(r"\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+|\d+[-/]\d+[-/]\d+")


@dataclass
class Population:
    """People by group. `labels` is None for a bare list of numbers."""

    name: str
    labels: list[str] | None
    people: list[float]
    notes: list[str]
    warnings: list[str]
    by_country: bool = False  # whether the study's country chose it

    def by_band(self, bands: Sequence[str], ages: Sequence[Ages] | None) -> list[float]:
        """The people in each band of a contact matrix, matched by name or else by age."""
        places = positions(bands, self.labels) if self.labels else None
        row_numbers = [str(number + 1) for number in range(len(bands))]  # as R writes beside a bare vector
        if places is not None:
            totals = [self.people[place] for place in places]
        elif self.labels is None or self.labels == row_numbers:
            if len(self.people) != len(bands):
                raise InputError(
                    f"{self.name} has {len(self.people)} unlabelled numbers for the {len(bands)} bands of "
                    "the contact matrix; give one for each, or add a column of ages."
                )
            self.notes.append(f"{self.name} has no labels; its numbers were taken as {listed(bands)}.")
            totals = self.people
        else:
            totals = self._summed_by_age(self.labels, bands, ages)
        if 0 in totals:
            raise InputError(
                f"{self.name} has nobody in the contact matrix's band {bands[totals.index(0)]!r}; "
                "it must cover every band."
            )
        return totals

    def _summed_by_age(
        self, labels: list[str], bands: Sequence[str], ages: Sequence[Ages] | None
    ) -> list[float]:
        own_ages = age_bands(labels, self.name)
        if ages is None or own_ages is None:
            odd = [label for label in labels if ages_of(label) is None] if ages else []
            if odd and _DATE.fullmatch(odd[0]):
                raise InputError(
                    f"{self.name} has the group {odd[0]!r}: a spreadsheet has turned a band such as 5-9 into a "
                    "date. Write it as '5 to 9'."
                )
            cause = f": {odd[0]!r} is not an age" if odd else ""
            raise InputError(
                f"The groups of {self.name} ({listed(labels)}) do not match the bands of the contact matrix "
                f"({listed(bands)}){cause}. Give both the same names, or label both by age."
            )
        oldest = max(ages)
        if min(own_ages)[0] > min(ages)[0]:
            raise InputError(f"{self.name} starts at age {min(own_ages)[0]:g}; add the younger ages.")
        if max(own_ages)[1] < min(oldest[1], _OLD_AGE):
            self.warnings.append(
                f"{self.name} stops short of age {max(own_ages)[1]:g}, so older people are not counted. "
                "If its last group includes them, write it as an open band, such as 80+."
            )
        if max(own_ages)[1] > oldest[1]:
            self.notes.append(
                f"People older than the last band, {bands[ages.index(oldest)]}, were counted in it."
            )
        open_ended = [(band[0], math.inf) if band == oldest else band for band in ages]
        totals = [0.0] * len(bands)
        for label, group, people in zip(labels, own_ages, self.people, strict=True):
            band = holder(group, open_ended)
            if band is None:
                raise InputError(
                    f"{self.name}: the group {label!r} does not lie within one band of the contact matrix "
                    f"({listed(bands)}); give the population in those bands or finer ones."
                )
            totals[band] += people
        return totals
