"""Contact matrices and the populations that go with them.

The two names are imported on first use, so that `options` can be had without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gwjax.io.contacts.matrix import Contacts
    from gwjax.io.contacts.read import read_contacts

__all__ = ["Contacts", "read_contacts"]

_HOMES = {"Contacts": "matrix", "read_contacts": "read"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
