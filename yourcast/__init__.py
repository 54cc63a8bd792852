"""Mortality forecasts by country, cause, sex and age.

The names in ``__init__.pyi`` are the public interface; every submodule is internal.
"""

import lazy_loader

__version__ = "0.6.0"
# Loaded on first use, so that `yourcast --help` does not wait for the numerical stack.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
