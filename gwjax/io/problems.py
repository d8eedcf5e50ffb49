"""Errors that reading can get past, so that one run reports all that is wrong with a file."""

from gwjax.errors import InputError


class UnsettledError(InputError):
    """An ambiguity, with the reading options that would settle it in the likeliest way."""

    def __init__(self, message: str, **remedy: str | list[str]) -> None:
        super().__init__(message)
        self.remedy = remedy


class BadValuesError(InputError):
    """Cells of one column that must be corrected in the file."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column
