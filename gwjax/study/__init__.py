"""A study: the data, the model and the priors, checked and ready to fit. Nothing here imports JAX.

Names are imported on first use, so that the command line can list the settings without loading NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gwjax.study.load import load_study
    from gwjax.study.parameters import Parameter
    from gwjax.study.priors import Prior
    from gwjax.study.study import Study

__all__ = ["Parameter", "Prior", "Study", "load_study"]
_HOMES = {"Parameter": "parameters", "Prior": "priors", "Study": "study", "load_study": "load"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
