"""One result from the same analysis of several imputed tables."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar, overload

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Note, listing, note
from sgcjax.analyses.combining.external import External, as_result
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.data.overlap import plainly_different_rows
from sgcjax.uncertainty.rubin import Pooled

Result = TypeVar("Result", bound=Estimates)


@overload
def pool(results: Iterable[Result]) -> Result: ...
@overload
def pool(results: Iterable[External]) -> Estimates: ...
def pool(results: Iterable[Estimates | External]) -> Estimates:
    """Combine the results of one analysis of each table from `model.impute_draws`.

    By Rubin's rules, the variance is the mean variance within tables plus (1 + 1/m) times that
    between the m tables. Components and factors are first aligned with those of the first table.
    The result has the class and the attributes of those given, and `missing_information` too.

    Args:
        results: such as `[sgcjax.fit(table).regress("y") for table in draws]`. For an analysis from
            another library, give DataFrames with a row for each term and the columns `estimate`
            and `se`, and optionally `df`. For joint tests, give each table's pair
            `(estimates, covariance)`, as in `(fitted.params, fitted.cov_params())`.
    """
    several = isinstance(results, Iterable) and not isinstance(results, pd.DataFrame)
    given = (
        [one if isinstance(one, Estimates) else as_result(one) for one in results]
        if several
        else []
    )
    if len(given) < 2:
        raise InputError("pool takes a list of at least 2 results, one for each imputed table.")
    for number, result in enumerate(given, 1):
        if _identity(result) != _identity(given[0]):
            raise InputError(
                f"Result {number} is not the analysis that result 1 is. Run the same analysis, on "
                "the same columns in the same order, on every table."
            )
        _check_same_rows(given[0], result, number)
    aligned = [result._aligned_with(given[0]) for result in given]
    mismatches = (record for result in aligned for record in result._mismatch_notes(given[0]))
    notes = [*dict.fromkeys(mismatches), *_lacking_error_notes(aligned)]
    warn(*notes)
    result = pooled(aligned)
    return replace(result, notes=(*result.notes, *notes))


def pooled(results: Sequence[Result]) -> Result:
    """Rubin's rules for each part of results that are already checked and aligned."""
    first = results[0]
    parts = {}
    for name, part in first._parts.items():
        tables = []
        for result in results:
            own = result._main if part is first._main else result._parts[name]
            if (positions := own.positions_of(part)) is None:
                raise InputError(
                    f"The results have different {name}. Use the same columns in each."
                )
            tables.append(own.distribution.select(positions))
        parts[name] = replace(part, distribution=Pooled(tables, part.scale))
    origin = replace(
        first._origin,
        title=f"Pooled over {len(results)} imputations: {first._origin.title}",
        fits=tuple(fit for result in results for fit in result._origin.fits),
        remarks=(),
        errors="Standard errors: Rubin's rules.",
    )
    notes = dict.fromkeys(record for result in results for record in result._all_notes())
    return replace(
        first._pooled_with(results),
        _parts=parts,
        _origin=origin,
        notes=tuple(notes),
        _error_notes=(),
    )


def _identity(result: Estimates) -> list[object]:
    return [type(result), list(result._index), result._specification()]


def _check_same_rows(first: Estimates, result: Estimates, number: int) -> None:
    pairs = zip(first._origin.fits, result._origin.fits, strict=False)
    if number > 1 and any(plainly_different_rows(own.table, theirs.table) for own, theirs in pairs):
        raise InputError(
            f"Results 1 and {number} come from different rows, so they are not imputations of one "
            "table, and Rubin's rules do not apply. To compare groups, use sgcjax.compare. If they "
            "are imputations after all, pool each result's (estimate, cov)."
        )


def _lacking_error_notes(results: Sequence[Estimates]) -> list[Note]:
    lacking = [k for k, one in enumerate(results, 1) if np.isnan(one._main.distribution.se).any()]
    text = (
        f"Results {listing(lacking)} lack some standard errors, so the pooled ones are withheld "
        "too. See their notes. An analysis or a fit that has no standard errors of its own gets "
        "them from model.bootstrap."
    )
    return [note("pooled_withheld", text)] if lacking else []
