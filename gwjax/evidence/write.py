"""Tables as CSV files that `read_evidence` reads back with no options. No cell is a formula to a spreadsheet."""

import csv
import re
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from gwjax.evidence.table import Evidence, Named
from gwjax.io.dates import looks_like_date
from gwjax.io.names import (
    CATEGORY_PREFIX,
    COVARIATE_PREFIX,
    fold,
)
from gwjax.io.table import is_missing, is_number
from gwjax.shapes import Integers

STARTS_A_FORMULA = ("=", "+", "-", "@")


def write_columns(columns: Named, file: TextIO) -> None:
    texts = [
        *columns,
        *(text for column in columns.values() if column.dtype.kind == "U" for text in set(column)),
    ]
    # Unquoted, another delimiter inside a name could be taken for the file's own.
    quoting = csv.QUOTE_NONNUMERIC if re.search(r"[\s;|]", "".join(texts)) else csv.QUOTE_MINIMAL
    writer = csv.writer(file, lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def unusual_columns(table: Evidence, **usual: int | Integers) -> Named:
    """Those of the named columns in which some row differs from the usual value."""
    held = table.columns()
    differing = (name for name, value in usual.items() if name in held and (held[name] != value).any())
    return {name: held[name].astype(np.int64) for name in differing}


def covariate_columns(table: Evidence) -> Named:
    return dict(_covariate(name, values) for name, values in table.covariates.items())


def _covariate(name: str, values: NDArray[np.generic]) -> tuple[str, NDArray[np.generic]]:
    """A covariate's header and cells. Labels that would be read as something else are marked as labels."""
    if values.dtype.kind != "U":
        return COVARIATE_PREFIX + name, values
    levels, codes = np.unique(values, return_inverse=True)
    unsafe = [level.startswith((*STARTS_A_FORMULA, "'")) for level in levels]
    mistakable = any(is_number(level) or is_missing(level) or looks_like_date(level) for level in levels)
    if not (any(unsafe) or mistakable or len(set(map(fold, levels))) < len(levels)):
        return COVARIATE_PREFIX + name, values
    return CATEGORY_PREFIX + name, np.where(unsafe, np.strings.add("'", levels), levels)[codes]
