"""Tables whose early generations transmit differently, recoded for the types of `offspring.generations`.

The model's types are then pairs of a type and a generation. A table that does not record generations counts its cases
in classes, each of which holds one type in every generation. So no likelihood or simulator knows of generations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gwjax.evidence.table import UNTYPED, Evidence, Observation
from gwjax.finalsize.cells import Situation
from gwjax.shapes import Integers

#: The generation of a case for which it is not recorded.
ANY_GENERATION = -1


class GenerationLabels:
    """A table's labels, each in every one of `n_early + 1` generations and in any.

    Attributes:
        types, classes: the new ones, from `old_types` and `old_classes`.
        code: `[old labels, generations + 1]`: the new label's place. The last column is for `ANY_GENERATION`.
        old_code: for the name of each new label, the place of the label that it came from.
    """

    def __init__(self, types: Sequence[str], classes: Mapping[str, Sequence[str]], n_early: int) -> None:
        self.old_types, self.old_classes = tuple(types), dict(classes)
        suffixes = [*(f" (generation {number + 1})" for number in range(n_early)), " (later)"]
        members = {name: (name,) for name in types} | dict(classes) | {UNTYPED: types}
        self.types = tuple(name + suffix for name in types for suffix in suffixes)
        self.classes: dict[str, tuple[str, ...]] = {}
        for label, allowed in members.items():
            if label != UNTYPED:
                self.classes[label] = tuple(name + suffix for name in allowed for suffix in suffixes)
            if label not in types:
                self.classes |= {
                    label + suffix: tuple(name + suffix for name in allowed) for suffix in suffixes
                }
        names = [[label + suffix for suffix in (*suffixes, "")] for label in members]
        place = {name: code for code, name in enumerate((*self.types, *self.classes, UNTYPED))}
        self.code: Integers = np.array([[place[name] for name in row] for row in names])
        self.old_code = {name: code for code, row in enumerate(names) for name in row}
        if len(types) == 1:  # with one type there is no type to lose
            self.old_code = dict.fromkeys(self.old_code, 0)


def with_generations_as_types(
    table: Evidence, observation: Observation, situation: Situation
) -> tuple[Evidence, Observation, Situation]:
    """What a plan or a cost is given in place of these, row for row. Without early generations, they themselves."""
    if not observation.early_generations:
        return table, observation, situation
    return (
        table.by_generation(observation.early_generations),
        replace(observation, early_generations=0),
        replace(situation, links="unknown", is_proportionate=False),
    )
