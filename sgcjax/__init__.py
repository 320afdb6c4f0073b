"""Semiparametric Gaussian copula analysis of tables of mixed type."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgcjax._errors import SGCError, SGCWarning

if TYPE_CHECKING:
    from sgcjax import core, plot
    from sgcjax.analysis.comparison import compare
    from sgcjax.analysis.pooling import pool
    from sgcjax.data.files import read
    from sgcjax.data.simulation import simulate
    from sgcjax.model.fitting import fit
    from sgcjax.model.front import Model
    from sgcjax.model.loading import load

__version__ = "0.1.0"
__all__ = [
    "Model",
    "SGCError",
    "SGCWarning",
    "compare",
    "core",
    "fit",
    "load",
    "plot",
    "pool",
    "read",
    "simulate",
]

# Imported on first use, so that `sgcjax --help` does not wait for JAX.
_HOMES = {
    "Model": "model.front",
    "compare": "analysis.comparison",
    "fit": "model.fitting",
    "load": "model.loading",
    "pool": "analysis.pooling",
    "read": "data.files",
    "simulate": "data.simulation",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"sgcjax.{_HOMES[name]}"), name)
    if name in ("core", "plot"):
        return import_module(f"sgcjax.{name}")
    raise AttributeError(f"module 'sgcjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
