"""Libraries that are installed only on request."""

from importlib import import_module
from types import ModuleType

from yourcast.messages import YourcastError

_EXTRAS = {
    "distributed": "dask",
    "openpyxl": "excel",
    "pyarrow": "parquet",
    "pyogrio": "maps",
    "python_calamine": "excel",
    "rdata": "r",
    "shapely": "maps",
    "xarray": "xarray",
}


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional module. ``purpose`` starts the error, as in "Reading Excel"."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError:
        raise YourcastError(
            f"{purpose} needs the package {package}.\n"
            f"Install it with: pip install {package} (or yourcast's extra '{_EXTRAS[package]}')."
        ) from None
