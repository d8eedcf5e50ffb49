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
