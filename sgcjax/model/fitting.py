"""From a table to a fitted model."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from sgcjax._errors import InputError, warn
from sgcjax.analysis.cautions import pair_listing
from sgcjax.data.encode import encode
from sgcjax.data.suspects import dummy_sets
from sgcjax.estimate.fitted import DEFAULT_FLOOR, Estimate
from sgcjax.estimate.gaps import warn_of_dependent_gaps
from sgcjax.estimate.likelihood import with_likelihood
from sgcjax.estimate.rare_levels import warn_of_understated_pairs
from sgcjax.estimate.resources import Resources
from sgcjax.estimate.status import Status
from sgcjax.model.front import Model

_FLAGS = {
    Status.BOUNDARY: (
        "Tau is at the end of its possible range, as when a table has an empty cell or a column "
        "is copied, for {}. Such a pair gets a continuity-corrected correlation and no standard "
        "error. Drop a copy, or merge rare levels."
    ),
    Status.NEVER_TOGETHER: (
        "These columns are never seen together: {}. Such a pair has no estimate of its own and no "
        "standard error; correlation completes it from the other columns."
    ),
    Status.CONSTANT: (
        "One column is constant on the rows that it shares with the other, for {}. Such a pair has "
        "no estimate of its own and no standard error; correlation completes it from the other "
        "columns."
    ),
}


def fit(
    table: Any,
    types: Any = None,
    *,
    columns: Any = None,
    method: str = "rank",
    levels: Any = None,
    missing: Any = None,
    weights: Any = None,
    strata: Any = None,
    clusters: Any = None,
    eigenvalue_floor: float = DEFAULT_FLOOR,
    memory: float | str | None = None,
    devices: Sequence[Any] | None = None,
) -> Model:
    """Estimate the latent correlations of a table of mixed type.

    Args:
        table: a DataFrame, a 2-D array, a Polars or Arrow table, or a file's path.
        types: a mapping from name to type, for some or all columns, or a list. The types are
            continuous, truncated, ordinal, binary, capped and bounded. The rest are inferred.
        columns: the ones to model; all by default.
        method: "rank", which has standard errors, or "likelihood", which predicts better and is
            sound when gaps depend on other columns.
        levels: a mapping from name to that column's values, from low to high.
        missing: codes that mean "missing": a list for all columns, or a mapping by name.
        weights: the column of sampling weights.
        strata: the column of sampling strata.
        clusters: the column of primary sampling units, whose labels nest within strata.
        eigenvalue_floor: a matrix with a smaller eigenvalue is projected up to this.
        memory: a budget for working arrays, in bytes or such as "4GB". The default is 2 GB.
        devices: the JAX devices to spread the work over; JAX's default device otherwise.
    """
    if method not in ("rank", "likelihood"):
        raise InputError(f"method={method!r} is unknown. Use 'rank' or 'likelihood'.")
    if not (isinstance(eigenvalue_floor, Real) and 1e-12 <= eigenvalue_floor < 1):
        raise InputError(f"eigenvalue_floor={eigenvalue_floor!r} is not between 1e-12 and 1.")
    resources = Resources.from_options(memory, devices)
    design = {"weights": weights, "strata": strata, "clusters": clusters}
    encoded = encode(table, types, columns=columns, levels=levels, missing=missing, **design)
    estimate = Estimate.from_ranks(encoded, float(eigenvalue_floor), resources)
    if method == "rank":
        warn_of_dependent_gaps(encoded)
    else:
        estimate = with_likelihood(estimate)
        warn_of_understated_pairs(estimate)
    if estimate.likelihood is not None and not estimate.likelihood.converged:
        warn(
            f"EM had not converged after {estimate.likelihood.iterations} iterations, so the "
            "correlations are approximate. Look for columns that are nearly copies or nearly empty."
        )
    _warn_of_flagged_pairs(estimate)
    return Model(estimate)


def _warn_of_flagged_pairs(estimate: Estimate) -> None:
    flagged = np.triu(estimate.flagged)
    # Dummy columns have had a warning of their own.
    for names in dummy_sets(estimate.table.columns) if flagged.any() else []:
        places = estimate.table.locate(names)
        flagged[np.ix_(places, places)] = False
    for status, message in _FLAGS.items():
        first, second = np.nonzero(flagged & (estimate.pairwise.status == status))
        if len(first):
            warn(f"{message.format(pair_listing(estimate, first, second))} See diagnostics.")
