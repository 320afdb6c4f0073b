"""From a user's table to typed, rank-coded columns."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.data import doubts, limits, options, remedies
from sgcjax.data.column import KIND_BY_MASSES, MASSES_BY_KIND, MISSING, Column
from sgcjax.data.design import as_name, build_design, names_column
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.frames import as_source, check_distinct, check_names
from sgcjax.data.inference import infer_kind
from sgcjax.data.missing_codes import undeclared_codes
from sgcjax.data.ordering import Ranked, rank
from sgcjax.data.suspects import is_matrix_of_moments
from sgcjax.data.table import Table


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
    roles = {"weights": weights, "strata": strata, "clusters": clusters}
    roles = {role: given for role, given in roles.items() if given is not None}
    source = as_source(table)
    roles = {role: as_name(source, given) for role, given in roles.items()}
    headings = source.headings()
    design_names = []
    for role, given in roles.items():
        if names_column(given):
            check_names([given], headings, role)
            design_names.append(given)
    names = options.chosen_columns(headings, columns, design_names)
    limits.check_size(0, len(names))
    kinds = options.declared_types(headings, names, types)
    orders = options.declared_levels(headings, levels)
    gaps = options.declared_missing(headings, names, missing)

    # Of a file, only the columns that are used are read.
    frame = source.frame([*names, *design_names]).copy(deep=False)
    notes = FileNotes.of(frame)
    # pandas would otherwise copy all the labels each time that a column is taken.
    frame.attrs = {}
    limits.check_size(len(frame), len(names))
    check_distinct(names, frame)
    notes.check_readable(frame, [*names, *design_names])
    if len(frame) <= len(source.names) and is_matrix_of_moments(frame[names], source.names):
        raise InputError(
            "This table is a correlation or covariance matrix. sgcjax estimates its own from the "
            "ranks of the data, so give the table that has a row for each observation."
        )
    _check_rows(len(frame), "rows")
    design = build_design(frame, roles)
    row_weights = design.weights if design is not None and "weights" in roles else None
    used = None if row_weights is None or row_weights.all() else row_weights > 0
    if used is not None:
        _check_rows(int(used.sum()), "rows of positive weight")

    kept, left_out, suspect_codes, stand_ins = [], [], {}, {}
    for name in names:
        cells = frame[name]
        missing_codes = notes.with_labels(cells, gaps.get(name, ()))
        ranked = rank(
            cells if used is None else cells[used],
            levels=notes.as_labels(cells, orders[name]) if name in orders else None,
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
        suspect_codes[name] = undeclared_codes(ranked.values, rows)
        if ranked.stand_ins:
            stand_ins[name] = ranked.stand_ins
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
    doubts.warn_of_types(kept, left_out, kinds)
    doubts.warn_of_limits(stand_ins)
    unlisted = [column for column in kept if column.name not in orders]
    doubts.warn_of_values(unlisted, suspect_codes, notes)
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
    if declared is None:
        # Values beyond a detection limit are a mass, however few they are.
        floor |= values[0] in ranked.stand_ins.values()
        ceiling |= values[-1] in ranked.stand_ins.values()
    return KIND_BY_MASSES[floor and bool(rows[0] > 1), ceiling and bool(rows[-1] > 1)]
