"""From the cells below a header to a clean table: no empty rows, footers or row names."""

import re
from collections.abc import Hashable, Set
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax._messages import listing, note
from sgcjax.data.files.layout import Source, is_word
from sgcjax.data.files.numerals import Cells, is_blank
from sgcjax.data.values import key

_PLACES_KEPT = 12
_UNNAMED = re.compile(r"|Unnamed: 0(\.\d)?|\.\.\.1")
# A note is a sentence, has a heading, or starts with a sign; a name or an identifier does not.
_NOTE = re.compile(r"^\W|:|\s.*\s|^\d+ \w")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|sd|std):?")


def assemble(
    names: list[Any],
    body: pd.DataFrame,
    source: Source,
    decimal: str | None,
    separator: str | None = None,
    shown: Set[str] = frozenset(),
) -> pd.DataFrame:
    """A clean table from the cells below the header, indexed by their rows in the file.

    Columns of objects are converted here. `shown` holds the decimal marks of the others.
    """
    body = body.reindex(columns=range(max(len(names), body.shape[1])))
    names = names + [""] * (body.shape[1] - len(names))
    filled = np.column_stack([_filled(body[j]) for j in body])
    live = [j for j in body if names[j] or filled[:, j].any()]
    rows = filled.any(axis=1)
    body = _without_footer(body.loc[rows, live], filled[rows][:, live], source)
    if body.empty:
        raise source.no_rows()
    titles = {j: names[j] or f"column {j + 1}" for j in live}
    texts = {j: Cells.of(body[j]) for j in live if body[j].dtype == object}
    marks = set(shown).union(*(cells.marks() for cells in texts.values()))

    def place(j: int, value: int) -> str:
        return source.at(body.index[np.argmax(texts[j].codes == value)])

    def describe(j: int, value: int) -> str:
        return f"Column {titles[j]!r} has {texts[j].found[value]!r} in {place(j, value)}"

    columns: dict[int, Any] = {}
    places: dict[Hashable, dict[str, str]] = {}
    for j in live:
        if j not in texts:
            columns[j] = body[j].to_numpy()
            continue
        cells = texts[j]
        mark = decimal or cells.decimal(marks, separator, partial(describe, j))
        columns[j] = cells.values(mark)
        strays = [
            value
            for value, (cell, number) in enumerate(
                zip(cells.found, cells.readings[mark], strict=True)
            )
            if (isinstance(cell, str) and number is None) or number in (np.inf, -np.inf)
        ]
        if strays:
            # In reverse, so that of cells that are equal once trimmed, the first is kept.
            kept = reversed(strays[:_PLACES_KEPT])
            places[titles[j]] = {str(cells.found[value]): place(j, value) for value in kept}
    frame = pd.DataFrame(columns, copy=False)
    frame = _without_row_names(frame, names)
    frame.columns = pd.Index([titles[j] for j in frame])
    frame.attrs = {"places": places} if places else {}
    return frame


def _filled(cells: pd.Series) -> np.ndarray:
    if cells.dtype != object:
        return cells.notna().to_numpy()
    codes, found = pd.factorize(cells)
    return np.array([*(not is_blank(cell) for cell in found), False])[codes]


def _without_footer(body: pd.DataFrame, filled: np.ndarray, source: Source) -> pd.DataFrame:
    """Drop notes and rows of totals from the end."""
    end, totals = len(body), []
    while end > 1 and body.shape[1] > 1:
        column = body.iloc[:end, filled[end - 1].argmax()]
        first = column.iloc[-1]
        if not isinstance(first, str) or not is_word(first) or (column == first).sum() > 1:
            break
        if _SUMMARY.fullmatch(str(key(first))):
            totals.append(body.index[end - 1])
        elif filled[end - 1, 1:].any() or not _NOTE.search(first.strip()):
            break
        end -= 1
    if totals:
        warn(
            note(
                "summary_rows",
                f"Skipped {source.unit} {listing(reversed(totals))} of {source.name}, which is a "
                "total or an average, not an observation.",
            )
        )
    return body.iloc[:end]


def _without_row_names(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """Take out the unnamed first column that R and pandas write, as often as it was written."""
    while frame.shape[1] > 1 and _UNNAMED.fullmatch(names[frame.columns[0]]):
        first = frame.iloc[:, 0]
        fractional = first.dtype.kind == "f" and (first % 1 != 0).any()
        if fractional or first.nunique() <= min(len(first) / 2, 20):
            break
        frame = frame.iloc[:, 1:]
        if first.tolist() not in (list(range(len(first))), list(range(1, len(first) + 1))):
            frame.index = pd.Index(first.to_numpy())
    return frame
