"""A study: the data, the model and the priors, checked and ready to fit. Nothing here imports JAX.

The names in `__init__.pyi` are imported on first use, so that the command line can list the settings without NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
