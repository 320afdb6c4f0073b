"""From a user's table to typed, rank-coded columns."""

from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from sgcjax._errors import InputError, warn
from sgcjax._messages import concatenate, listing
from sgcjax.data import defaults, doubts, limits, options
from sgcjax.data.automatic import Wishes, place_columns, regrouping_notes
from sgcjax.data.column_reader import ColumnReader, Reading
from sgcjax.data.design import (
    as_name,
    build_design,
    chosen_rows,
    names_column,
    warn_of_missing_codes,
)
from sgcjax.data.events import declared_events
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.follow_up import unread_indicator_notes
from sgcjax.data.frames import as_source, check_distinct, check_names
from sgcjax.data.omissions import omission_notes
from sgcjax.data.suspects import is_matrix_of_moments
from sgcjax.data.table import Table
from sgcjax.data.terms import (
    Request,
    build_covariates,
    named_covariate,
    warn_of_codes,
    warn_of_rare_levels,
)
from sgcjax.runtime.cores import cores

_LEAST_ROWS_FOR_THREADS = 50_000
_COVARIATE_KIND_OF_TYPE = {"ordinal": "categorical", "continuous": "linear"}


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
    covariates: Any = defaults.COVARIATES,
    censored: Any = None,
    subset: Any = None,
) -> Table:
    """Check, clean, type and rank the columns of a table. The arguments are those of `fit`."""
    roles = {"weights": weights, "strata": strata, "clusters": clusters}
    roles = {role: given for role, given in roles.items() if given is not None}
    source = as_source(table)
    roles = {role: as_name(source, given) for role, given in roles.items()}
    headings = source.headings()
    design_names = []
    for role, given in {**roles, "subset": subset}.items():
        if given is not None and names_column(given):
            check_names([given], headings, role)
            design_names.append(given)
    request, events = Request.of(headings, covariates), declared_events(headings, censored)
    listed = options.chosen_columns(headings, columns, design_names)
    limits.check_size(0, len(listed))
    kinds = options.declared_types(headings, listed, types)
    orders = options.declared_levels(headings, levels)
    names = _modelled(listed, request, events)
    read = list(dict.fromkeys([*names, *request.kinds, *events.values()]))
    gaps = options.declared_missing(headings, read, missing)

    # Of a file, only the columns that are used are read.
    frame = source.frame([*read, *design_names]).copy(deep=False)
    covariate_kinds = {
        name: kind or _COVARIATE_KIND_OF_TYPE.get(kinds.get(name, ""))
        for name, kind in request.kinds.items()
    }
    notes = FileNotes.of(frame)
    # pandas would otherwise copy all the labels each time that a column is taken.
    frame.attrs = {}
    limits.check_size(len(frame), len(read))
    check_distinct(read, frame)
    notes.check_readable(frame, [*read, *design_names])
    if len(frame) <= len(source.names) and is_matrix_of_moments(frame[names], source.names):
        raise InputError(
            "This table is a correlation or covariance matrix. sgcjax estimates its own from the "
            "ranks of the data, so give the table that has a row for each observation."
        )
    _check_rows(len(frame), "rows")
    groups = [given for role, given in roles.items() if role != "weights" and names_column(given)]
    groups += [name for name, kind in covariate_kinds.items() if kind == "categorical"]
    source.restore_codes(frame, groups)

    design = build_design(frame, roles)
    warn_of_missing_codes(frame, roles, gaps)
    reader = ColumnReader(frame, notes, orders, gaps, np.ones(len(frame), bool), None)
    if design is not None and "weights" in roles:
        reader = replace(reader, used=design.weights > 0)
        _check_rows(int(reader.used.sum()), "rows of positive weight")
    n_weighted = int(reader.used.sum())
    if subset is not None:
        reader = replace(reader, used=reader.used & chosen_rows(frame, subset))
        _check_rows(int(reader.used.sum()), "rows in the subset")
    if covariate_kinds:
        reader = replace(reader, used=reader.rows_with(covariate_kinds))
        _check_rows(int(reader.used.sum()), "rows that have every covariate")
    n_unused = n_weighted - int(reader.used.sum())
    if design is not None and n_unused:
        own = design.weights * reader.used
        design = replace(design, weights=own / own[reader.used].mean())
    if design is not None and "weights" in roles:
        reader = replace(reader, weights=design.weights)

    declared = {*kinds, *orders, *events}
    free = [name for name in names if name not in declared]
    typed = set(types.keys()) if options.is_mapping(types) else set()
    wishes = Wishes(request, free, typed if columns is None else set(free), typed)
    readings = _read_columns(reader, names, kinds, events)
    adjusting = [reader.covariate(name, kind) for name, kind in covariate_kinds.items()]
    named = [named_covariate(each.column, each.covariate_kind) for each in adjusting if each.column]
    row_weights = 1.0 * reader.used if reader.weights is None else reader.weights
    terms = build_covariates(named, request.interactions, row_weights)
    found, automatic, omitted = place_columns(readings, reader, wishes, terms)
    if automatic:
        terms = build_covariates([*named, *automatic], request.interactions, row_weights)
    left_out = [each.name for each in [*found, *adjusting] if each.column is None]
    kept = [each.column for each in found if each.column]
    if len(kept) < limits.MIN_COLUMNS - (terms is not None):
        besides = "" if terms is None else f" besides its covariates, {listing(terms.names)}"
        reasons = [f"These are constant or empty: {listing(left_out)}."] * bool(left_out)
        text = (
            f"A model needs at least {limits.MIN_COLUMNS} columns that vary and have an order, "
            f"and this table has {len(kept)}{besides}."
        )
        raise InputError(concatenate([text, *reasons, *omission_notes(omitted)], " "))
    warn(*omission_notes(omitted), *regrouping_notes(automatic))
    doubts.warn_of_types(kept, left_out, kinds)
    doubts.warn_of_limits(
        {each.name: each.stand_ins for each in [*found, *adjusting] if each.stand_ins},
        [column.name for column in kept if column.censored and column.event is None],
    )
    warn(*unread_indicator_notes(kept, [name for name in source.names if name not in read]))
    numeric = [one.column for one in named if one.kind != "categorical"]
    unlisted = [column for column in [*kept, *numeric] if column.name not in orders]
    doubts.warn_of_values(
        unlisted, {each.name: each.suspects for each in [*found, *adjusting]}, notes
    )
    warn_of_codes(column for column in numeric if covariate_kinds[column.name] is None)
    if terms is not None:
        warn_of_rare_levels(terms)
    if terms is not None and (clash := set(terms.labels) & set(names)):
        raise InputError(
            f"A covariate's coefficient would be named like the column {listing(clash)}. Rename it."
        )
    return Table(
        tuple(kept), len(frame), design, tuple(left_out), True, terms, n_unused, tuple(omitted)
    )


def _read_columns(
    reader: ColumnReader,
    names: list[Hashable],
    kinds: Mapping[Hashable, str],
    events: Mapping[Hashable, Hashable],
) -> dict[Hashable, Reading | InputError]:
    """Each column as a modelled one, or its refusal. A tall table's are ranked side by side."""

    def read(name: Hashable) -> Reading | InputError:
        try:
            return reader.modelled(name, kinds.get(name), events.get(name))
        except InputError as refusal:
            return refusal

    # Reading a time's events can warn, which must happen in the caller's own thread.
    if len(reader.frame) < _LEAST_ROWS_FOR_THREADS or events:
        return {name: read(name) for name in names}
    with ThreadPoolExecutor(cores()) as pool:
        return dict(zip(names, pool.map(read, names), strict=True))


def _modelled(
    listed: list[Hashable], request: Request, events: dict[Hashable, Hashable]
) -> list[Hashable]:
    """The listed columns and the censored times, less the covariates and the event indicators."""
    if both := [name for name in (*events, *events.values()) if name in request.kinds]:
        raise InputError(
            f"{listing(both)} belongs to a censored time, so it cannot be a covariate. A censored "
            "time can be a predictor as it is."
        )
    aside = {*request.kinds, *events.values()}
    return [name for name in listed if name not in aside] + [
        name for name in events if name not in listed
    ]


def _check_rows(count: int, what: str) -> None:
    if count < limits.MIN_ROWS:
        raise InputError(
            f"A model needs at least {limits.MIN_ROWS} {what}, and this table has {count}."
        )
