"""Contact matrices and the populations that go with them.

The names in `__init__.pyi` are imported on first use, so that `options` can be had without NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
