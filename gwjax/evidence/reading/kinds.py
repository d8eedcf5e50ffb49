"""Which kind of evidence a file holds.

Beside cluster IDs or sizes, a column of links, secondary cases or generations is used only when it is named.
"""

import re
from typing import Literal

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.secondary.read import typed_columns
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.trees.links import case_columns, code_for_nobody, ids_in, is_pairs
from gwjax.evidence.trees.pairs import stem
from gwjax.io.column import Column
from gwjax.io.dates import looks_like_date
from gwjax.io.names import (
    TYPE_PREFIX,
    from_outside,
    has_role,
    is_of_tracing,
    key,
    names_a_type,
    words,
)
from gwjax.io.options import option

#: Final sizes, or the role of the column that tells the kind.
Kind = Literal["sizes", "infector", "secondary", "generations"]

_USES: dict[Kind, str] = {
    "infector": "who infected whom, which says far more about k than sizes do",
    "secondary": "secondary cases, to be fitted in place of the sizes",
    "generations": "chain lengths, to be fitted in place of the sizes",
}
_PLAINLY_SECONDARY = re.compile("secondary(case|infection)|(n|num|of)(secondary|offspring)|offspringcount")
_OF_SIZES = ("size_column", "cluster_column", "untyped_column")


def kind_of(columns: Columns) -> Kind:
    options = columns.options
    named: dict[Kind, object] = {
        "infector": options.infector_column or options.links_file or options.layout == "pairs",
        "secondary": options.secondary_column or options.infectors_column,
        "generations": options.generations_column,
    }
    asked = [kind for kind, setting in named.items() if setting]
    if len(asked) > 1:
        raise InputError(
            f"{columns.table.name} cannot count in two ways, as its cases would then count twice; choose one of "
            f"{' and '.join(option(f'{kind}_column') for kind in asked)}."
        )
    if asked:
        return asked[0]
    if options.layout == "cluster-table" or options.size_column:
        return "sizes"
    if options.links and _infector_column(columns):
        return "infector"
    if _counts_cases_by_secondary_cases(columns):
        return "secondary"
    if columns.matches("size") or columns.matches("cluster") or _has_count_columns(columns):
        return "infector" if _holds_pairs(columns) else "sizes"
    if _infector_column(columns):
        return "infector"
    if _holds_secondary_cases(columns):
        return "secondary"
    return "generations" if columns.matches("generations") and not columns.possible_types() else "sizes"


def noting_unused_tracing(columns: Columns, clusters: Clusters) -> Clusters:
    """The final sizes, with a note of any other evidence that the file seems to hold."""
    notes, doubts = [], []
    for column in columns.all:
        if column.name in clusters.types and is_of_tracing(column.name) and columns.options.types is None:
            doubts.append(
                f"{columns.table.name}: {column.name!r} was read as the cases of a type. Confirm with "
                f"{option('types')}; if it counts the cases that one case caused, set "
                f"{option('secondary_column', column.name)}."
            )
    for kind, use in _USES.items():
        found = _infector_column(columns) if kind == "infector" else next(iter(columns.matches(kind)), None)
        if found is None or (kind == "infector" and columns.options.links is False):
            continue
        advice = f"it may hold {use}. To use it, set {option(f'{kind}_column', found.name)}"
        if (
            kind != "infector"
            and (clusters.sizes == 1).all()
            and found.is_numeric
            and (found.numbers() > 1).any()
        ):
            doubts.append(
                f"{columns.table.name}: every cluster has one case, and {found.name!r} was not used, but {advice}."
            )
        else:
            notes.append(f"{found.name!r} was not used, but {advice}.")
    if not (notes or doubts):
        return clusters
    return clusters.replace(notes=(*clusters.notes, *notes), warnings=(*clusters.warnings, *doubts))


def traced_attributes(columns: Columns) -> list[str]:
    """What tracing columns say of types: "age" for infectee_age, "child" for secondary_child, and so on."""
    sided = [
        stem(column) for column in columns.unread if stem(column) != "_".join(words(column.name).split())
    ]
    of_chains = ["type"] if columns.matches("generations") and columns.matches("index") else []
    return [*(name for name in sided if has_role(name, "age", "type")), *typed_columns(columns), *of_chains]


def _infector_column(columns: Columns) -> Column | None:
    """The column of infectors, if its name or its values leave no doubt that it is one."""
    for column in columns.matches("infector"):
        if is_of_tracing(column.name):
            return column
        named = set(ids_in(column)) - {""}
        if columns.matches("infectee") and named and not all(map(looks_like_date, named)):
            return column
        if any(2 * len(named & set(ids_in(cases))) > len(named) for cases in case_columns(columns)):
            return column
    return None


def _holds_pairs(columns: Columns) -> bool:
    """Whether the rows are links although they have cluster IDs, so that counting rows would miss index cases."""
    infectors, infectees = _infector_column(columns), columns.matches("infectee")
    if infectors is None or not infectees or not columns.matches("cluster"):
        return False
    sources, targets = ids_in(infectors), ids_in(infectees[0])
    if not is_pairs(sources, targets) or code_for_nobody(sources, targets):
        return False
    if is_of_tracing(infectors.name):
        return True
    # "from" and "to" may be places or days, unless they make one tree in most clusters.
    clusters = columns.matches("cluster")[0].cells.tolist()
    infected = set(zip(clusters, targets, strict=True))
    first = set(zip(clusters, sources, strict=True)) - infected
    return (
        not columns.matches("case")
        and len(infected) > 0.9 * len(targets)
        and len(first) < 1.1 * len(set(clusters))
    )


def _has_count_columns(columns: Columns) -> bool:
    """Whether the options or the header point out the count columns of a cluster table."""
    options = columns.options
    if any(getattr(options, setting) for setting in _OF_SIZES):
        return True
    is_marked = any(column.name.startswith(TYPE_PREFIX) for column in columns.unread)
    return is_marked or bool(options.types and all(map(columns.lookup, options.types)))


def _holds_secondary_cases(columns: Columns) -> bool:
    """A column called "offspring" or "secondary_school" may instead count one type of case among several."""
    totals, typed = columns.matches("secondary"), list(typed_columns(columns).values())
    counting = totals or typed
    other_types = [column.name for column in columns.possible_types() if column not in (*totals, *typed)]
    if not counting or any(names_a_type(name) or key(name).startswith("tertiary") for name in other_types):
        return False
    first_cases = [
        column.name
        for column in columns.unexplained()
        if column.is_numeric
        and (has_role(column.name, "seeds") or from_outside(column.name) or key(column.name) == "primary")
    ]
    if not any(_PLAINLY_SECONDARY.search(key(column.name)) for column in counting):
        has_zeros = np.any(sum(column.numbers() for column in counting) == 0)
        return bool(has_zeros or len(typed) > 1) and not (other_types or first_cases)
    if first_cases:
        first = first_cases[0]
        raise InputError(
            f"{columns.table.name} has {counting[0].name!r} beside {first!r}. If they are the cases that those "
            f"infected directly, set {option('infectors_column', first)}. If they are all the later cases of a "
            f"cluster, add a column 'size' with the sum of the two, and set {option('seeds_column', first)}."
        )
    return True


def _counts_cases_by_secondary_cases(columns: Columns) -> bool:
    """Whether a column such as "cases" says how many had each number of secondary cases, and so is no size."""
    sizes, secondary = columns.matches("size"), columns.matches("secondary")
    if not (sizes and secondary and sizes[0].is_numeric and secondary[0].is_numeric) or columns.matches(
        "cluster"
    ):
        return False
    counts = secondary[0].numbers()
    is_ascending = not (np.diff(counts) <= 0).any()
    return "size" not in key(sizes[0].name) and is_ascending and bool((counts > sizes[0].numbers()).any())
