"""Data frames: those of pandas, polars and Arrow, and those stored by Stata, SPSS and Parquet."""

import io
from typing import TYPE_CHECKING, Any

from gwjax.io.raw import RawRows, cell_text, check_bytes, check_cells, from_columns, from_extra
from gwjax.messages import warning

if TYPE_CHECKING:
    import pandas as pd


def is_frame(source: object) -> bool:
    """Whether it is a table of pandas, polars or Arrow, none of which need be imported to tell."""
    return hasattr(source, "columns") and any(
        hasattr(source, method) for method in ("iloc", "get_columns", "column_names")
    )


def frame_rows(frame: Any) -> RawRows:
    """The header and rows of anything for which `is_frame` holds."""
    if hasattr(frame, "iloc"):
        return _pandas_rows(frame)
    if hasattr(frame, "get_columns"):
        names, columns = frame.columns, [column.to_list() for column in frame.get_columns()]
    else:
        names, columns = frame.column_names, [column.to_pylist() for column in frame.columns]
    return from_columns(names, [list(map(cell_text, column)) for column in columns])


def stata_rows(name: str, content: bytes) -> RawRows:
    """Value labels stand in place of their codes, as Stata shows them."""
    import pandas as pd

    try:
        return _pandas_rows(pd.read_stata(io.BytesIO(content)))
    except ValueError:  # pandas cannot give two codes one label; any other fault is raised again here
        raw = _pandas_rows(pd.read_stata(io.BytesIO(content), convert_categoricals=False))
    raw.warnings.append(
        warning(
            "value_labels_unread",
            f"{name} gives several codes the same label, so its codes were read in place of all its labels.",
            "To keep the labels, turn them into text with Stata's decode.",
        )
    )
    return raw


def spss_rows(name: str, content: bytes) -> RawRows:
    """Value labels stand in place of their codes, and the values declared as missing are blank."""
    pyreadstat = from_extra("pyreadstat", name)
    _, about = pyreadstat.read_sav(io.BytesIO(content), metadataonly=True)
    check_cells(name, (about.number_rows or 0) * about.number_columns)
    frame, _ = pyreadstat.read_sav(io.BytesIO(content), apply_value_formats=True, formats_as_category=False)
    return _pandas_rows(frame)


def parquet_rows(name: str, content: bytes) -> RawRows:
    file = from_extra("pyarrow.parquet", name).ParquetFile(io.BytesIO(content))
    about = file.metadata
    check_cells(name, about.num_rows * about.num_columns)
    row_groups = map(about.row_group, range(about.num_row_groups))
    check_bytes(f"{name}, unpacked,", sum(group.total_byte_size for group in row_groups))
    table = file.read(use_threads=False)
    # pandas stores an index that has no name as a column, which holds no data.
    return frame_rows(
        table.select([column for column in table.column_names if "__index_level_" not in column])
    )


def _pandas_rows(frame: "pd.DataFrame") -> RawRows:
    """A named index counts as a column."""
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    if frame.shape[1] == 1 and not isinstance(frame.columns[0], str):
        frame = frame.set_axis(["size"], axis=1)
    return from_columns(frame.columns, [_texts(column) for _, column in frame.items()])


def _texts(column: "pd.Series") -> list[str]:
    if column.dtype == object:  # text is always hashable, and keeps apart equal values such as 1 and True
        column = column.map(cell_text, na_action="ignore")
    codes, distinct = column.factorize()
    if column.dtype == "float32":  # Stata's default, in which 2.1 would otherwise be 2.0999999
        distinct = [float(str(value)) for value in distinct.to_numpy()]
    texts = [*map(cell_text, distinct), ""]  # a missing value has code -1
    return [texts[code] for code in codes.tolist()]
