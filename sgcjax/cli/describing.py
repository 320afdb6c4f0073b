"""What `fit` would make of each column, including those that it would refuse."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, SGCWarning, message_of, warn
from sgcjax._messages import listing, note, worded
from sgcjax.cli.source import Source
from sgcjax.cli.types_file import HEADINGS, SKIP, Entry, joined
from sgcjax.data.design import build_design
from sgcjax.data.encode import encode
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.table import Table
from sgcjax.data.values import distinct, is_missing
from sgcjax.output.tables import as_text, plain

_MOST_LISTED = 12
_IS_COVARIATE = "has no order, so by default it is a covariate. To model it, give its levels."


def describe_columns(source: Source) -> pd.DataFrame:
    """The rows of a types file. Passing it back changes nothing that `fit` accepts."""
    frame, notes = source.frame.copy(deep=False), source.frame.attrs
    # pandas would otherwise copy all the labels each time that a column is taken.
    frame.attrs = {}
    FileNotes.of(source.frame).check_readable(frame, source.design.values())
    design = build_design(frame, source.design)
    weights = design.weights if design is not None and "weights" in source.design else None
    chosen = source.names(source.columns, "--columns") or frame.columns
    # A fault of the whole table, such as too few rows, is an error and not a note on each column.
    _encode_alone(pd.Series(np.arange(len(frame)) + 0.5, name=""), Entry(), {}, weights)
    rows = []
    refused: list[str] = []
    doubtful: list[str] = []
    for name, entry in source.entries.items():
        cells, remark = frame[name], ""
        repeated = isinstance(cells, pd.DataFrame)
        cells = cells.iloc[:, 0] if repeated else cells
        own = {title: _part(said, name) for title, said in notes.items()}
        label = entry.label or own.get("labels", {}).get(name, "")
        if entry.modelled and name not in chosen:
            entry = replace(entry, kind=SKIP)
        if entry.modelled:
            entry, remark, usable = _judge(cells, entry, own, weights, bool(source.columns))
            if repeated:
                remark = f"Several columns are named {listing([name])}. Rename them to use them."
                entry, usable = replace(entry, kind=SKIP, levels=[]), False
            is_doubt = bool(remark) and not remark.endswith(_IS_COVARIATE)
            (doubtful if usable else refused).extend([name] * is_doubt)
        gaps, values = _contents(cells, entry)
        settings = entry.kind, joined(entry.levels), joined(entry.missing), label
        rows.append((name, *settings, gaps, values, remark))
    if refused:
        warn(
            note(
                "unusable_columns",
                "These columns cannot be modelled as they are; see their notes: "
                f"{listing(refused)}.",
                refused,
            )
        )
    if doubtful:
        warn(
            note(
                "doubtful_columns",
                f"These columns need a look; see their notes: {listing(doubtful)}.",
                doubtful,
            )
        )
    return pd.DataFrame(rows, columns=HEADINGS)


def readable(table: pd.DataFrame, n_rows: int) -> str:
    """A types file for the terminal, with its notes below it."""
    shown = table.assign(values=table["levels"].where(table["levels"] != "", table["values"]))
    shown["type"] = shown["type"].replace("", "(see note)")
    shown = shown[["column", "type", "gaps", "values", "missing", "label"]]
    notes = [f"Note: {remark}" for remark in table["note"] if remark]
    return "\n".join(
        [
            f"{n_rows:,} rows, {len(table):,} columns\n",
            as_text(shown.loc[:, (shown != "").any()]),
            *[""] * bool(notes),
            *notes,
        ]
    )


def _part(notes: Any, name: str) -> Any:
    """One column's share of an entry of `attrs`."""
    if isinstance(notes, dict):
        return {name: notes[name]} if name in notes else {}
    return notes


def _judge(
    cells: pd.Series, entry: Entry, notes: dict[Any, Any], weights: np.ndarray | None, asked: bool
) -> tuple[Entry, str, bool]:
    """The settings to write, a note on them, and whether the column can be modelled."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SGCWarning)
        try:
            table = _encode_alone(cells, entry, notes, weights, asked)
        except InputError as error:
            return replace(entry, kind=entry.kind or SKIP), _advice(error), False
    if table.left_out:
        remark = f"Column {listing([cells.name])} is constant or empty."
        return replace(entry, kind=entry.kind or SKIP), remark, False
    said = [_advice(each.message) for each in caught if each.category is SGCWarning]
    # With no type in the file, `fit` gives these the same roles again, and the same warnings.
    if table.omitted:
        return entry, " ".join(said), False
    if table.covariates is not None:
        return entry, " ".join([*said, f"Column {listing([cells.name])} {_IS_COVARIATE}"]), True
    column = table.columns[0]
    if said:
        # A type or order in the file would count as declared, and would silence the warning.
        return entry, " ".join([*said, f"It is now fitted as {column.kind}."]), True
    named = column.values.dtype == object
    levels = entry.levels or [plain(value) for value in column.values if named]
    return replace(entry, kind=column.kind, levels=levels), "", True


def _encode_alone(
    cells: pd.Series,
    entry: Entry,
    notes: dict[Any, Any],
    weights: np.ndarray | None,
    asked: bool = False,
) -> Table:
    """Encode one column by `fit`'s own rules, with two valid columns added to make a table."""
    name, filler = cells.name, np.arange(len(cells)) + 0.5
    frame = cells.to_frame()
    frame[f"{name} 1"] = frame[f"{name} 2"] = filler
    frame.attrs = notes
    return encode(
        frame,
        {name: entry.kind} if entry.kind else None,
        columns=list(frame.columns) if asked else None,
        levels={name: entry.levels} if entry.levels else None,
        missing={name: entry.missing},
        weights=weights,
    )


def _advice(message: Exception | str) -> str:
    text = message if isinstance(message, str) else message_of(message)
    return worded(text, "types file")


def _contents(cells: pd.Series, entry: Entry) -> tuple[str, str]:
    """The share of gaps, and the values: all of a few, or the ends, where stray codes show."""
    try:
        found, codes = distinct(cells)
    except (TypeError, NotImplementedError):
        found, codes = distinct(cells.map(str, na_action="ignore"))
    gaps = is_missing(found, entry.missing)
    texts, share = found[~gaps], np.append(gaps, True)[codes].mean()
    if getattr(cells.dtype, "ordered", False):
        texts = texts[np.argsort(cells.dtype.categories.get_indexer(texts))]
    if len(texts) <= _MOST_LISTED:
        return f"{share:.1%}", joined([plain(value) for value in texts])
    ends = [
        f"{value:.6g}" if isinstance(value, float) else plain(value)[:30]
        for value in texts[[0, 1, -2, -1]]
    ]
    return f"{share:.1%}", f"{len(texts):,} values: {ends[0]}, {ends[1]} ... {ends[2]}, {ends[3]}"
