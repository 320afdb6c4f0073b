"""From the cells below a header to a clean table, a few columns at a time."""

import re
from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, message_of, warn
from sgcjax._messages import listing, note
from sgcjax.data import remedies
from sgcjax.data.files import decimal_marks
from sgcjax.data.files.extra_rows import LEADING_COLUMNS, observations, warn_of_unlabelled_total
from sgcjax.data.files.guards import unguarded
from sgcjax.data.files.headings import Headings
from sgcjax.data.files.layout import HEAD_COLUMNS, Source
from sgcjax.data.files.numerals import Cells, is_blank
from sgcjax.data.frames import TableSource
from sgcjax.data.values import UNSAVED_FORMULA, has_padded_code, objects

_PLACES_KEPT = 12
_ROWS_FOR_MARKS = 500
_UNNAMED = re.compile(r"|Unnamed: 0(\.\d)?|\.\.\.1")


class Grid(Protocol):
    """The rows of a text file or a sheet that are not blank. `rows` are positions among these.

    Attributes:
        separator: the character between fields, or None for a sheet.
        numbers: the line or row number of each.
        lone: whether only one of its cells is filled.
        bare: whether it is a line with no separator at all.
    """

    separator: str | None
    numbers: np.ndarray
    lone: np.ndarray
    bare: np.ndarray

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """The place in the file of each column that these rows may fill."""

    def leading(self, rows: np.ndarray, columns: list[int]) -> pd.DataFrame:
        """Cells that are only searched for words, so their numbers need not be exact."""

    def as_written(self, rows: np.ndarray, columns: list[int]) -> pd.DataFrame:
        """The cells as they stand."""

    def typed(self, rows: np.ndarray, columns: list[int]) -> tuple[pd.DataFrame, str | None]:
        """The cells, with some columns already made floats, and the decimal mark of those."""

    def aligned(self, names: list[str], rows: np.ndarray) -> list[str]:
        """A name for each column, having checked that the rows agree with them."""


class CellTable(TableSource):
    """The table in a text file or a sheet. Its rows are the same whichever columns are read."""

    def __init__(self, grid: Grid, headings: Headings, source: Source, decimal: str | None) -> None:
        self._grid, self._source, self._decimal = grid, source, decimal
        rows = np.arange(headings.n_rows, len(grid.numbers))
        names = headings.names
        start = max(0, next((j for j, name in enumerate(names) if name), 0) - 1)
        lead = list(range(start, min(start + LEADING_COLUMNS, len(names))))
        cells = grid.leading(rows, lead).set_axis(grid.numbers[rows])
        rows = rows[observations(cells, names, grid.lone[rows], grid.bare[rows], source)]
        if not len(rows):
            raise source.no_rows()
        names = grid.aligned(names, rows)
        positions = grid.positions(rows)
        self._rows, self._columns = self._without_empty(rows, names, len(positions))
        self._index: pd.Index = pd.RangeIndex(len(self._rows))
        self._take_row_names(names, certain=len(names) > len(headings.names))
        self.names = [names[j] or f"column {positions[j] + 1}" for j in self._columns]
        self._labels = headings.labels if len(names) == len(headings.names) else {}

    def columns_at(self, positions: list[int]) -> pd.DataFrame:
        titles = {self._columns[place]: self.names[place] for place in positions}
        columns: dict[int, Any] = {}
        places: dict[Hashable, dict[str, str]] = {}
        faults: dict[Hashable, str] = {}
        padded: list[Hashable] = []
        cells = self._grid.typed(self._rows, list(titles))[0] if titles else pd.DataFrame()
        for j, column in cells.items():
            if column.dtype != object:
                columns[j] = column.to_numpy()
                continue
            found = self._cells(column)
            try:
                mark = self._mark(found, titles[j])
            except InputError as error:
                columns[j], faults[titles[j]] = found.values(None), message_of(error)
                continue
            columns[j] = found.values(mark)
            if has_padded_code(found.found):
                padded.append(titles[j])
            if strays := found.strays(mark)[:_PLACES_KEPT]:
                # In reverse, so that of cells that are equal once trimmed, the first is kept.
                places[titles[j]] = {
                    str(found.found[value]): self._place(found, value) for value in strays[::-1]
                }
            self._warn_of_formulas(found, titles[j])
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(self._rows)), copy=False)
        frame.index, frame.columns = self._index, pd.Index(list(titles.values()))
        warn_of_unlabelled_total(frame, self._source.at(self._grid.numbers[self._rows[-1]]))
        labels = {name: self._labels[j] for j, name in titles.items() if j in self._labels}
        notes = {"labels": labels, "places": places, "read_faults": faults, "padded": padded}
        frame.attrs = {name: entry for name, entry in notes.items() if entry}
        return frame

    def as_written(self, positions: list[int]) -> dict[int, np.ndarray]:
        if not positions:
            return {}
        cells = self._grid.as_written(self._rows, [self._columns[place] for place in positions])
        if self._grid.separator is not None:
            cells = cells.map(lambda cell: unguarded(cell) if isinstance(cell, str) else cell)
        return {place: objects(cells[self._columns[place]]) for place in positions}

    def _without_empty(
        self, rows: np.ndarray, names: list[str], width: int
    ) -> tuple[np.ndarray, list[int]]:
        """The rows and columns of the table, less notes beside it and unnamed, empty columns."""
        named = [j for j, name in enumerate(names) if name]
        unnamed = [j for j in range(width) if not names[j]]
        if not unnamed:
            return rows, named
        cells = self._grid.leading(rows, unnamed)
        filled = np.column_stack([_filled(cells[j]) for j in unnamed])
        beyond = np.array(unnamed) > max(named, default=width)
        aside = self._grid.lone[rows] & filled[:, beyond].any(axis=1)
        if aside.all():
            raise self._source.no_rows()
        if aside.any():
            self._source.warn_of_skipped(self._grid.numbers[rows[aside]], "a cell beside the table")
        live = np.array(unnamed)[filled[~aside].any(axis=0)]
        return rows[~aside], sorted([*named, *live.tolist()])

    def _take_row_names(self, names: list[str], certain: bool) -> None:
        """Take out the unnamed first column that R and pandas write, as often as it was written.

        If it is `certain` that the first holds row names, they can be such as R's 12.1.
        """
        while len(self._columns) > 1 and _UNNAMED.fullmatch(names[self._columns[0]]):
            cells = self._grid.leading(self._rows, self._columns[:1]).iloc[:, 0]
            if cells.dtype.kind not in "iuf":
                cells = pd.Series(self._cells(cells).values(self._decimal or "."))
            fractional = cells.dtype.kind == "f" and (cells % 1 != 0).any()
            data = fractional or cells.nunique() <= min(len(cells) / 2, 20)
            if data and not (certain and self._columns[0] == 0):
                break
            del self._columns[0]
            if cells.tolist() not in (list(range(len(cells))), list(range(1, len(cells) + 1))):
                self._index = pd.Index(cells.to_numpy())

    def _cells(self, column: pd.Series) -> Cells:
        return Cells.of(column, guarded=self._grid.separator is not None)

    def _place(self, cells: Cells, value: int) -> str:
        """Where a column's distinct value first stands."""
        return self._source.at(self._grid.numbers[self._rows[np.argmax(cells.codes == value)]])

    def _mark(self, cells: Cells, name: Hashable) -> str:
        return self._decimal or decimal_marks.choose(
            cells,
            name,
            self._grid.separator,
            lambda: self._marks_shown,
            partial(self._place, cells),
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of the file's columns of measurements, near its start."""
        cells, mark = self._grid.typed(self._rows[:_ROWS_FOR_MARKS], self._columns[:HEAD_COLUMNS])
        texts = (self._cells(column) for _, column in cells.items() if column.dtype == object)
        return set(mark or ()).union(*map(decimal_marks.clear_marks, texts))

    def _warn_of_formulas(self, cells: Cells, name: Hashable) -> None:
        if self._grid.separator is None and (unsaved := cells.found == UNSAVED_FORMULA).any():
            text = (
                f"Column {listing([name])} has formulas with no saved values, first in "
                f"{self._place(cells, int(unsaved.argmax()))}. They were read as the text "
                f"{UNSAVED_FORMULA}, which cannot be modelled. Open the file in a spreadsheet "
                "program and save it again, " + remedies.OR_LEAVE_OUT
            )
            warn(note("unsaved_formulas", text, [name]))


def _filled(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "biuf":
        return cells.notna().to_numpy()
    codes, found = pd.factorize(cells)
    return np.array([*(not is_blank(cell) for cell in found), False])[codes]
