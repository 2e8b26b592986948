"""Cascading blackout risk, the lines that drive it, and the dispatch that cuts it."""

import lazy_loader

__version__ = "0.1.0"

# __init__.pyi lists the public names. Pyomo, numba and pandas load only once a name needs them.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("models", "options")]
