"""One result from the same analysis of several imputed tables."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar, overload

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Note, listing, note
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import Layout
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.uncertainty.distribution import Known
from sgcjax.uncertainty.rubin import Pooled

Result = TypeVar("Result", bound=Estimates)


@overload
def pool(results: Iterable[Result]) -> Result: ...
@overload
def pool(results: Iterable[pd.DataFrame]) -> Estimates: ...
def pool(results: Iterable[Estimates | pd.DataFrame]) -> Estimates:
    """Combine the results of one analysis of each table from `model.impute_draws`.

    By Rubin's rules, the variance is the mean variance within tables plus (1 + 1/m) times that
    between the m tables. Components and factors are first aligned with those of the first table.
    The result has the class and the attributes of those given, and `missing_information` too.

    Args:
        results: such as `[sgcjax.fit(table).regress("y") for table in draws]`. For an analysis from
            another library, give DataFrames with a row for each term and the columns `estimate`
            and `se`, and optionally `df`.
    """
    several = isinstance(results, Iterable) and not isinstance(results, pd.DataFrame)
    given = [_as_result(result) for result in results] if several else []
    if len(given) < 2:
        raise InputError("pool takes a list of at least 2 results, one for each imputed table.")
    for number, result in enumerate(given, 1):
        if result._subject() != given[0]._subject():
            raise InputError(
                f"Result {number} is not the analysis that result 1 is. Run the same analysis, on "
                "the same columns in the same order, on every table."
            )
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
    return replace(first._pooled_with(results), _parts=parts, _origin=origin, notes=tuple(notes))


def _lacking_error_notes(results: Sequence[Estimates]) -> list[Note]:
    lacking = [k for k, one in enumerate(results, 1) if np.isnan(one._main.distribution.se).any()]
    text = (
        f"Results {listing(lacking)} lack some standard errors, so the pooled ones are withheld "
        "too. See their notes. An analysis or a fit that has no standard errors of its own gets "
        "them from model.bootstrap."
    )
    return [note("pooled_withheld", text)] if lacking else []


def _as_result(result: object) -> Estimates:
    if isinstance(result, Estimates):
        return result
    if not isinstance(result, pd.DataFrame) or not {"estimate", "se"} <= set(result.columns):
        raise InputError(
            'pool takes results, such as model.regress("y"), or DataFrames with the columns '
            f"estimate and se, not this {type(result).__name__}."
        )
    value, se = (result[name].to_numpy(float, copy=True) for name in ("estimate", "se"))
    df = result["df"].to_numpy(float, copy=True) if "df" in result else np.inf
    index = result.index.copy()
    if terms := [name for name in ("outcome", "term", "first", "second") if name in result]:
        index = result.set_index(terms).index
    elif index.names == [None]:
        index = index.rename("term")
    part = Part(Known(value, se**2, df=df), Layout(index))
    return Estimates(_parts={"estimate": part}, _origin=Origin("Estimates"))
