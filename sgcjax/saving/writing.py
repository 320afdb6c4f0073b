"""Taking a fit apart into the header and the arrays of its file."""

from dataclasses import fields
from typing import Any

import numpy as np

import sgcjax
from sgcjax.core.probit import N_KNOTS
from sgcjax.data.aliases import FilePath
from sgcjax.data.column import Column
from sgcjax.data.covariates import Covariate
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.likelihood.estimator import LikelihoodEstimator
from sgcjax.estimators.rank import RankEstimator
from sgcjax.saving.archive import DESIGN, FORMAT, PAIRWISE, SAMPLING, VERSION, write_archive
from sgcjax.saving.labels import to_json
from sgcjax.uncertainty.posterior import ParameterDraws
from sgcjax.uncertainty.sources import NOT_AT_MODE, NoUncertainty


def write_fit(fit: Fit, path: FilePath, rows: bool) -> None:
    write_archive(path, *_take_apart(fit, bool(rows) and fit.table.has_rows))


def _take_apart(fit: Fit, rows: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    table, kept = fit.table, slice(None if rows else 0)
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": sgcjax.__version__,
        "n_rows": int(table.n_rows),
        "n_unused": int(table.n_unused),
        "has_rows": rows,
        "floor": float(fit.estimator.floor),
        "left_out": [to_json(name) for name in table.left_out],
    }
    header |= {"choice": fit.choice} if fit.choice else {}
    header |= {"overfit": fit.overfit} if fit.overfit else {}
    header["omitted"] = [
        [to_json(name), cause, list(map(to_json, repeats))]
        for name, cause, repeats in table.omitted
    ]
    arrays = {f"pairwise/{name}": getattr(fit.pairwise, name) for name in PAIRWISE}
    header["columns"] = [
        _column_entry(column, f"columns/{index}", kept, arrays)
        for index, column in enumerate(table.columns)
    ]
    if (covariates := table.covariates) is not None:
        header["covariates"] = {
            "terms": [list(map(int, term)) for term in covariates.terms],
            "variables": [
                _covariate_entry(one, f"covariates/{index}", kept, arrays)
                for index, one in enumerate(covariates.variables)
            ],
        }
        arrays |= {
            "covariates/centre": covariates.centre,
            "covariates/covariance": covariates.covariance,
        }
    if (fits := fit.ranks.column_fits) is not None:
        arrays |= {f"column_fits/{name}": array for name, array in vars(fits).items()}
    if (design := table.design) is not None:
        header["design"] = {role: to_json(source) for role, source in design.sources.items()}
        arrays |= {f"design/{name}": getattr(design, name)[kept] for name in DESIGN}
    if isinstance(fit.estimator, LikelihoodEstimator):
        header["likelihood"] = {"converged": fit.converged, "iterations": fit.iterations}
        header["likelihood"]["at_mode"] = fit.uncertainty != NoUncertainty(NOT_AT_MODE)
        header["prior_rows"] = fit.estimator.prior_rows
        own = {"correlation": fit.correlation, "slopes": fit.parameters.covariate_slopes}
        arrays |= {f"likelihood/{name}": array for name, array in own.items() if array is not None}
        for index, transformation in enumerate(fit.transformations or ()):
            spare = (0, 0), (0, N_KNOTS - len(transformation.knots))
            points = np.pad(transformation, spare, constant_values=np.nan)
            arrays[f"likelihood/transformations/{index}"] = points
    elif isinstance(fit.estimator, BayesEstimator) and isinstance(fit.uncertainty, ParameterDraws):
        settings = {name: getattr(fit.estimator, name) for name in SAMPLING}
        header["prior_rows"] = fit.estimator.prior_rows
        header |= {"posterior": settings | {"sweeps": fit.iterations}}
        arrays |= {
            f"posterior/{own.name}": getattr(fit.posterior, own.name) for own in fields(Posterior)
        }
        arrays["posterior/unsettled"] = fit.uncertainty.unsettled
    elif not isinstance(fit.estimator, RankEstimator):
        raise NotImplementedError(f"The format has no place for a {fit.estimator.name} fit.")
    return header, arrays


def _covariate_entry(
    one: Covariate, folder: str, kept: slice, arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    entry = _column_entry(one.column, folder, kept, arrays)
    entry |= {"kind": one.kind, "knots": one.knots.tolist()}
    if one.leaders is not None:
        entry["leaders"] = one.leaders.tolist()
    if one.modelled is not None:
        entry["modelled"] = _column_entry(one.modelled, f"{folder}/modelled", kept, arrays)
    return entry


def _column_entry(
    column: Column, folder: str, kept: slice, arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    """A column's entry in the header. Its arrays, with the `kept` rows, are added to `arrays`."""
    entry = {
        "name": to_json(column.name),
        "type": column.kind,
        "label": to_json(column.label),
        "declared": bool(column.declared),
        "missing_codes": [to_json(code) for code in column.missing_codes],
    }
    if column.values.dtype == object:
        entry["levels"] = [to_json(value) for value in column.values]
    else:
        arrays[f"{folder}/values"] = column.values
    arrays[f"{folder}/counts"] = column.counts
    arrays[f"{folder}/codes"] = column.codes[kept]
    if column.censoring is not None:
        entry["censored"], arrays[f"{folder}/censoring"] = True, column.censoring[kept]
    if column.event is not None:
        entry["event"] = _column_entry(column.event, f"{folder}/event", kept, arrays)
    return entry
