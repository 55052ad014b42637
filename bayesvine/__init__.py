"""Bayesian vine copulas on PyMC: MLE, MAP and NUTS from one compiled likelihood."""

import lazy_loader as _lazy_loader

from ._caches import ensure_cache_folders as _ensure_cache_folders

__version__ = "0.1.0"

_ensure_cache_folders()

# The names in __init__.pyi load on first use, so evaluating a vine never waits for PyMC.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__.remove("sklearn")  # it is optional, and `import *` would hide the real one
