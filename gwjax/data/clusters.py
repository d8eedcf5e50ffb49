"""The observed clusters: one validated table that every reader makes and every fit takes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

UNTYPED = "untyped"
_LARGEST_EXACT_COUNT = 2**53
_COLUMNS = (
    *("counts", "untyped", "index_counts", "untyped_index", "seeds"),
    *("censored", "major", "min_size", "frequency"),
)


class Clusters:
    """Outbreak clusters, a row each; `frequency` says how many clusters a row stands for.

    Args:
        counts: `[rows, types]` cases of each type, index cases included; or `[rows]` sizes, for one type.
        types: the types' names.
        index: each row's index case: a type's name or number, `"untyped"` if it is one of the untyped
            cases, or None if it was not identified.
        untyped: further cases, whose type is not known.
        frequency: how many clusters each row stands for.
        seeds: how many index cases each cluster has. With `index`, all are of that type.
        index_counts: `[rows, types]` index cases of each type, in place of `index`.
        untyped_index: how many of the untyped cases are index cases, in place of `index`.
        censored: the cluster has at least these cases, and may never end.
        major: the cluster is known to be a major outbreak, one that does not die out.
        min_size: the cluster would not have been recorded with fewer cases than this.
        labels: what to call each row in messages, such as "cluster 12".
        notes: decisions taken while reading.
        warnings: doubts raised while reading.

    Per-row arguments may be single values. Index cases beyond `index_counts` and `untyped_index`, up to
    `seeds`, are unidentified.

    Example:
        >>> Clusters([[0, 3], [1, 2]], types=["child", "adult"], index=["adult", None]).n_cases
        6
    """

    def __init__(
        self,
        counts: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        index: Any = None,
        untyped: ArrayLike = 0,
        frequency: ArrayLike = 1,
        seeds: ArrayLike | None = None,
        index_counts: ArrayLike | None = None,
        untyped_index: ArrayLike = 0,
        censored: ArrayLike = False,
        major: ArrayLike = False,
        min_size: ArrayLike = 1,
        labels: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        table = _numbers("counts", counts)
        if table.ndim not in (1, 2) or table.size == 0:
            raise InputError(
                f"counts has shape {table.shape}; give at least one cluster, as a list of sizes or as a "
                "table with a row per cluster and a column per type."
            )
        table = table.reshape(len(table), -1)
        rows, n_types = table.shape
        if labels is not None and len(labels) != rows:
            raise InputError(f"labels has {len(labels)} entries for {rows} rows; give one per row.")
        self.labels, self.notes, self.warnings = labels, tuple(notes), tuple(warnings)
        self.types = type_names(types, n_types)
        self.counts = self._whole("counts", table, table.shape)
        self.untyped = self._whole("untyped", untyped, (rows,))
        self.frequency = self._whole("frequency", frequency, (rows,), least=1)
        self.min_size = self._whole("min_size", min_size, (rows,), least=1)
        self.censored = self._whole("censored", censored, (rows,), most=1).astype(bool)
        self.major = self._whole("major", major, (rows,), most=1).astype(bool)

        if index is not None:
            if index_counts is not None or np.any(untyped_index):
                raise InputError("Give either index, or index_counts and untyped_index, not both.")
            each = self._whole("seeds", 1 if seeds is None else seeds, (rows,), least=1)
            chosen = each[:, None] * (self._index_codes(index)[:, None] == np.arange(n_types + 1))
            index_counts, untyped_index = chosen[:, :-1], chosen[:, -1]
        self.index_counts = self._whole(
            "index_counts", 0 if index_counts is None else index_counts, table.shape
        )
        self.untyped_index = self._whole("untyped_index", untyped_index, (rows,))
        identified = self.index_counts.sum(axis=1) + self.untyped_index
        self.seeds = self._whole(
            "seeds", np.maximum(identified, 1) if seeds is None else seeds, (rows,), least=1
        )
        self._check_rows()

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The cases in each row's cluster, typed or not."""
        return self.counts.sum(axis=1) + self.untyped

    @property
    def unidentified_index(self) -> NDArray[np.int64]:
        """The index cases in each row that could be any of its cases."""
        return self.seeds - self.index_counts.sum(axis=1) - self.untyped_index

    @property
    def n_clusters(self) -> int:
        return int(self.frequency.sum())

    @property
    def n_cases(self) -> int:
        return int(self.frequency @ self.sizes)

    def describe(self, row: int) -> str:
        """A row as messages name it, such as "row 3 (1 child, 2 adult)"."""
        amounts = [*zip(self.counts[row], self.types, strict=True), (self.untyped[row], UNTYPED)]
        cases = ", ".join(f"{count} {name}" for count, name in amounts if count)
        if len(self.types) == 1 or not cases:
            cases = f"size {self.sizes[row]}"
        return f"{self._label(row)} ({'at least ' * bool(self.censored[row])}{cases})"

    def columns(self) -> dict[str, NDArray[Any]]:
        """The per-row arrays, by the name of the argument that sets each."""
        return {name: getattr(self, name) for name in _COLUMNS}

    def to_frame(self) -> "pd.DataFrame":
        """The clusters as a cluster table, which `read_clusters` reads back unchanged."""
        import pandas as pd  # slow to import, and reading files does not need it

        from gwjax.data.write import to_columns

        return pd.DataFrame(to_columns(self))

    def replace(self, **changes: Any) -> "Clusters":
        """A copy with some arguments changed, such as `clusters.replace(min_size=2)`."""
        about = {"types": self.types, "labels": self.labels, "notes": self.notes, "warnings": self.warnings}
        return Clusters(**{**self.columns(), **about, **changes})

    def distinct(self) -> tuple["Clusters", NDArray[np.intp]]:
        """Identical rows merged into one, in a fixed order, and the merged row that each row went to."""
        columns = self.columns()
        frequency = columns.pop("frequency")
        keys = np.column_stack(list(columns.values()))
        order = np.lexsort(keys.T[::-1])
        starts = np.r_[True, (np.diff(keys[order], axis=0) != 0).any(axis=1)]
        first, merged = order[starts], np.empty(len(keys), np.intp)
        merged[order] = np.cumsum(starts) - 1
        distinct = self.replace(
            **{name: column[first] for name, column in columns.items()},
            frequency=np.add.reduceat(frequency[order], np.flatnonzero(starts)),
            labels=[self._label(row) for row in first],
        )
        return distinct, merged

    def __repr__(self) -> str:
        return f"Clusters({self.n_clusters} clusters, {self.n_cases} cases, types={self.types})"

    def _label(self, row: int) -> str:
        return f"row {row + 1}" if self.labels is None else str(self.labels[row])

    def _whole(
        self,
        name: str,
        values: ArrayLike,
        shape: tuple[int, ...],
        least: int = 0,
        most: int = _LARGEST_EXACT_COUNT,
    ) -> NDArray[np.int64]:
        numbers = _numbers(name, values)
        if numbers.shape not in ((), shape):
            raise InputError(f"{name} has shape {numbers.shape}, but counts calls for {shape} or one value.")
        numbers = np.broadcast_to(numbers, shape)
        bad = ~((numbers >= least) & (numbers <= most) & (numbers == np.floor(numbers)))
        if bad.any():
            where = tuple(np.argwhere(bad)[0])
            wanted = "true or false" if most == 1 else f"a whole number, {least} or more"
            raise InputError(f"{self._label(where[0])}: {name} is {numbers[where]:g}; it must be {wanted}.")
        whole = numbers.astype(np.int64)
        whole.flags.writeable = False
        return whole

    def _index_codes(self, index: Any) -> NDArray[np.int64]:
        """Each row's index type by number; one past the last for untyped, and -1 for unidentified."""
        rows, n_types = self.counts.shape
        codes: dict[Any, int] = {None: -1, UNTYPED: n_types}
        for number, name in enumerate(self.types):
            codes[number] = codes[name] = number
        given = np.asarray(index, dtype=object)
        if given.shape not in ((), (rows,)):
            raise InputError(f"index has shape {given.shape}, but there are {rows} rows; give one per row.")
        found = np.array([codes.get(entry, -2) for entry in np.broadcast_to(given, rows)])
        if (found == -2).any():
            row = int(np.argmin(found))
            raise InputError(
                f"{self._label(row)}: the index type {np.broadcast_to(given, rows)[row]!r} is not one of "
                f"{', '.join(self.types)}; use one of these, '{UNTYPED}', or leave it out if unidentified."
            )
        return found

    def _check_rows(self) -> None:
        faults = [
            (self.sizes == 0, "has no cases; a cluster includes its index case, so its size is at least 1"),
            *(
                (
                    self.index_counts[:, number] > self.counts[:, number],
                    f"has more index cases of type {name!r} than cases of that type; "
                    "counts include index cases",
                )
                for number, name in enumerate(self.types)
            ),
            (
                self.untyped_index > self.untyped,
                "has more untyped index cases than untyped cases; counts include index cases",
            ),
            (self.unidentified_index < 0, "identifies more index cases than its seeds; raise seeds"),
            (
                (self.sizes < self.min_size) & ~self.censored & ~self.major,
                "is smaller than the minimum reported size; lower min_size or remove the cluster",
            ),
        ]
        for broken, message in faults:
            if broken.any():
                raise InputError(f"{self.describe(int(np.argmax(broken)))} {message}.")
        if self.frequency.astype(float) @ self.sizes > _LARGEST_EXACT_COUNT:
            raise InputError("The clusters hold more cases than can be counted; check sizes and frequency.")


def type_names(types: Sequence[str] | None, n_types: int) -> tuple[str, ...]:
    """Checked names for `n_types` types; made up if none are given."""
    if types is None:
        return ("case",) if n_types == 1 else tuple(f"type{number}" for number in range(n_types))
    names = (types,) if isinstance(types, str) else tuple(str(name) for name in types)
    if len(names) != n_types:
        raise InputError(f"types has {len(names)} names for {n_types} types; give one name for each.")
    if len(set(names)) < n_types or UNTYPED in names or "" in names:
        raise InputError(f"types is {names}; the names must differ, and none may be empty or '{UNTYPED}'.")
    return names


def _numbers(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length: {error}") from None
