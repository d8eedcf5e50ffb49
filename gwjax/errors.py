"""What gwjax raises and warns about. Every message says what is wrong, where, and what to do."""


class InputError(ValueError):
    """A file, argument or setting that cannot be used as given."""


class BudgetError(InputError):
    """A request that is valid but too large to compute; raised before anything is allocated."""


class GwjaxWarning(UserWarning):
    """Base class of gwjax's warnings."""


class DataWarning(GwjaxWarning):
    """The input was read, but may not mean what it was taken to mean."""


class AccuracyWarning(GwjaxWarning):
    """A probability may have fewer correct digits than gwjax promises."""


class FitWarning(GwjaxWarning):
    """A fit finished, but its estimates need care."""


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
