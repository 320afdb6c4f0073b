"""From a user's table to typed, rank-coded columns."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import limits, options, remedies
from sgcjax.data.column import KIND_BY_MASSES, MASSES_BY_KIND, MISSING, Column
from sgcjax.data.design import as_name, build_design, names_column
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.frames import as_frame
from sgcjax.data.inference import TOLERATED_BIAS, infer_kind, tie_bias
from sgcjax.data.ordering import Ranked, rank
from sgcjax.data.suspects import dummy_sets, is_identifier
from sgcjax.data.table import Table

# Rounded laboratory values that are declared continuous reach about half of this.
_DECLARED_BIAS = 0.02


def encode(
    table: Any,
    types: Any = None,
    *,
    columns: Any = None,
    levels: Any = None,
    missing: Any = None,
    weights: Any = None,
    strata: Any = None,
    clusters: Any = None,
) -> Table:
    """Check, clean, type and rank the columns of a table. The arguments are those of `fit`."""
    source = as_frame(table)
    notes = FileNotes.of(source)
    # pandas would otherwise copy all the labels each time that a column is taken.
    frame = source.copy(deep=False)
    frame.attrs = {}

    roles = {"weights": weights, "strata": strata, "clusters": clusters}
    roles = {role: as_name(frame, given) for role, given in roles.items() if given is not None}
    names = options.chosen_columns(frame, columns, list(filter(names_column, roles.values())))
    limits.check_size(len(frame), len(names))
    kinds = options.declared_types(frame, names, types)
    orders = options.declared_levels(frame, levels)
    gaps = options.declared_missing(frame, names, missing)
    _check_rows(len(frame), "rows")
    design = build_design(frame, roles)
    row_weights = design.weights if design is not None and "weights" in roles else None
    used = None if row_weights is None or row_weights.all() else row_weights > 0
    if used is not None:
        _check_rows(int(used.sum()), "rows of positive weight")

    kept, left_out = [], []
    for name in names:
        missing_codes = notes.with_labels(name, gaps.get(name, ()))
        ranked = rank(
            frame[name] if used is None else frame[name][used],
            levels=notes.as_labels(frame[name], orders[name]) if name in orders else None,
            missing_codes=missing_codes,
            declared=name in kinds,
            places=notes.places.get(name, {}),
        )
        if len(ranked.values) < 2:
            left_out.append(name)
            continue
        codes = ranked.codes
        if used is not None:
            codes = np.full(len(frame), MISSING, dtype=np.int32)
            codes[used] = ranked.codes
        shifted = np.add(codes, 1, dtype=np.intp)
        rows = np.bincount(shifted)[1:]
        counts = (
            rows.astype(float) if row_weights is None else np.bincount(shifted, row_weights)[1:]
        )
        kind = _kind(name, ranked, rows, counts, kinds.get(name))
        declared = kind == kinds.get(name)
        label = notes.labels.get(name) or None
        kept.append(
            Column(name, kind, ranked.values, codes, counts, label, declared, missing_codes)
        )

    if len(kept) < limits.MIN_COLUMNS:
        reason = f" These are constant or empty: {listing(left_out)}." if left_out else ""
        raise InputError(
            f"A model needs at least {limits.MIN_COLUMNS} columns that vary, and this table has "
            f"{len(kept)}.{reason}"
        )
    _warn_of(kept, left_out, kinds)
    notes.warn_of([column for column in kept if column.name not in orders])
    return Table(tuple(kept), len(frame), design, tuple(left_out))


def _check_rows(count: int, what: str) -> None:
    if count < limits.MIN_ROWS:
        raise InputError(
            f"A model needs at least {limits.MIN_ROWS} {what}, and this table has {count}."
        )


def _kind(
    name: Hashable, ranked: Ranked, rows: np.ndarray, counts: np.ndarray, declared: str | None
) -> str:
    """The type to fit: the declared one as far as the values bear it out, or else inferred."""
    values = ranked.values
    discrete = "binary" if len(values) == 2 else "ordinal"
    kind = declared or (discrete if ranked.levels else infer_kind(rows, counts))
    fault: str | None = None
    if kind == "binary" and len(values) > 2:
        fault = "Declare it ordinal, or name the codes that mark gaps " + remedies.BY_MISSING + "."
    elif kind == "ordinal" and len(values) > limits.MAX_LEVELS:
        fault = f"The limit is {limits.MAX_LEVELS:,} levels. Declare it continuous, or round it."
    elif kind == "bounded" and len(values) == 2:
        fault = "Nothing lies between its floor and its ceiling. Declare it binary."
    elif kind in MASSES_BY_KIND and values.dtype.kind not in "iuf":
        fault = f"These are levels, not measurements. Declare it {discrete}."
    if fault:
        raise InputError(
            f"Column {listing([name])} cannot be {kind}: it has {len(values):,} distinct values "
            f"({listing(values[:6], 6)}{', ...' if len(values) > 6 else ''}). " + fault
        )
    if kind not in MASSES_BY_KIND:
        return kind
    floor, ceiling = MASSES_BY_KIND[kind]
    return KIND_BY_MASSES[floor and bool(rows[0] > 1), ceiling and bool(rows[-1] > 1)]


def _warn_of(
    columns: Sequence[Column], left_out: list[Hashable], kinds: dict[Hashable, str]
) -> None:
    """One warning for each cause, naming all of its columns."""
    if left_out:
        warn(
            note(
                "constant_columns",
                f"Left out of the model because constant or empty: {listing(left_out)}.",
                left_out,
            )
        )
    if changed := [column for column in columns if column.name in kinds and not column.declared]:
        shown = "; ".join(
            f"{listing([column.name])} is declared {kinds[column.name]} and fitted as {column.kind}"
            for column in changed[:12]
        )
        more = f"; and {len(changed) - 12:,} more" if len(changed) > 12 else ""
        warn(
            note(
                "no_mass",
                "No mass of tied values at the minimum or maximum, as the type needs: "
                f"{shown}{more}.",
                [column.name for column in changed],
            )
        )
    if tied := [column.name for column in columns if _too_tied(column, column.name in kinds)]:
        warn(
            note(
                "heavy_ties",
                f"Heavy ties in {listing(tied)} will shrink correlations toward 0, because the "
                "type does not allow for them. Declare such a column ordinal (or binary), after "
                f"rounding it if it has over {limits.MAX_LEVELS:,} values.",
                tied,
            )
        )
    if identifiers := [column.name for column in columns if is_identifier(column)]:
        warn(
            note(
                "identifier",
                f"{listing(identifiers)} looks like a row identifier. Leave it out "
                + remedies.BY_DROPPING
                + ", or declare its type if it is a measurement.",
                identifiers,
            )
        )
    if sets := dummy_sets(columns):
        shown = "; ".join(listing(names) for names in sets)
        warn(
            note(
                "dummy_columns",
                "These columns are mutually exclusive, like dummy columns of one variable: "
                f"{shown}. They have no joint latent normal, so their correlations mean nothing. "
                "Use one ordinal column if the categories have an order. If not, keep a single "
                "dummy, or fit each category separately and compare the results.",
                [name for names in sets for name in names],
            )
        )


def _too_tied(column: Column, declared: bool) -> bool:
    if declared:
        return tie_bias(column) > _DECLARED_BIAS
    # Inference leaves ties unmodelled only where there are too many values for an ordinal.
    return len(column.values) > limits.MAX_LEVELS and tie_bias(column) > TOLERATED_BIAS
