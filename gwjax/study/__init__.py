"""A study: the data, the model and the priors, checked and ready to fit. Nothing here imports JAX.

Names are imported on first use, so that the command line can list the settings without loading NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gwjax.study.loading.load import load_study
    from gwjax.study.parameters import Parameter
    from gwjax.study.priors import Prior
    from gwjax.study.sources import Source
    from gwjax.study.study import Study

__all__ = ["Parameter", "Prior", "Source", "Study", "load_study"]
_HOMES = {
    "Parameter": "parameters",
    "Prior": "priors",
    "Source": "sources",
    "Study": "study",
    "load_study": "loading.load",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
