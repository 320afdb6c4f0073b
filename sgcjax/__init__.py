"""Semiparametric Gaussian copula analysis of tables of mixed type."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgcjax._errors import InputError, SGCError, SGCWarning
from sgcjax._messages import Note

if TYPE_CHECKING:
    from sgcjax import core, plot
    from sgcjax.analyses.checking.check import ModelCheck
    from sgcjax.analyses.combining.comparison import Comparison, compare
    from sgcjax.analyses.combining.pooling import pool
    from sgcjax.analyses.correlations import Correlations
    from sgcjax.analyses.regression.effects import Effect
    from sgcjax.analyses.regression.linear import Regression
    from sgcjax.analyses.regression.on_components import ComponentRegression
    from sgcjax.analyses.regression.penalized import PenalizedRegression
    from sgcjax.analyses.results.estimates import Estimates
    from sgcjax.analyses.results.summary import Summary, SummaryTable
    from sgcjax.analyses.scales.invariance import Invariance
    from sgcjax.analyses.scales.parallel import ParallelAnalysis
    from sgcjax.analyses.scales.reliability import Reliability
    from sgcjax.analyses.scales.sem import StructuralModel
    from sgcjax.analyses.structure.centrality import Stability
    from sgcjax.analyses.structure.components import Components
    from sgcjax.analyses.structure.factors import Factors
    from sgcjax.analyses.structure.network import Network
    from sgcjax.analyses.structure.weighted_projection import WeightedProjection
    from sgcjax.data.files import read
    from sgcjax.data.simulation import simulate
    from sgcjax.model import Model, fit, load
    from sgcjax.uncertainty.wald import WaldTest

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "ComponentRegression",
    "Components",
    "Correlations",
    "Effect",
    "Estimates",
    "Factors",
    "InputError",
    "Invariance",
    "Model",
    "ModelCheck",
    "Network",
    "Note",
    "ParallelAnalysis",
    "PenalizedRegression",
    "Regression",
    "Reliability",
    "SGCError",
    "SGCWarning",
    "Stability",
    "StructuralModel",
    "Summary",
    "SummaryTable",
    "WaldTest",
    "WeightedProjection",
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
    "Comparison": "analyses.combining.comparison",
    "ComponentRegression": "analyses.regression.on_components",
    "Components": "analyses.structure.components",
    "Correlations": "analyses.correlations",
    "Effect": "analyses.regression.effects",
    "Estimates": "analyses.results.estimates",
    "Factors": "analyses.structure.factors",
    "Invariance": "analyses.scales.invariance",
    "Model": "model",
    "ModelCheck": "analyses.checking.check",
    "Network": "analyses.structure.network",
    "ParallelAnalysis": "analyses.scales.parallel",
    "PenalizedRegression": "analyses.regression.penalized",
    "Regression": "analyses.regression.linear",
    "Reliability": "analyses.scales.reliability",
    "Stability": "analyses.structure.centrality",
    "StructuralModel": "analyses.scales.sem",
    "Summary": "analyses.results.summary",
    "SummaryTable": "analyses.results.summary",
    "WaldTest": "uncertainty.wald",
    "WeightedProjection": "analyses.structure.weighted_projection",
    "compare": "analyses.combining.comparison",
    "fit": "model",
    "load": "model",
    "pool": "analyses.combining.pooling",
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
