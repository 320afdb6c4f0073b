"""Excel workbooks: which sheet holds the data, and its merged cells and formulas."""

import re

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax._messages import listing, note
from sgcjax.data import limits, remedies
from sgcjax.data.files.body import CellTable
from sgcjax.data.files.headings import read_headings
from sgcjax.data.files.layout import HEAD_ROWS, Source, choose_part
from sgcjax.data.files.sheets import Sheet, tabs

_ABOUT_THE_DATA = re.compile(
    r"code ?book|dictionary|variables?|legend|labels|key|meta ?data|read ?me|notes?|instructions"
    r"|summary|pivot( ?table)?|descriptives",
    re.IGNORECASE,
)
# A codebook can have a row for each of many columns, so this many rows are looked at.
_ROWS_COMPARED = 300


def open_workbook(
    data: bytes,
    name: str,
    sheet: str | int | None = None,
    header: int | None = None,
    decimal: str | None = None,
) -> CellTable:
    """The table on the chosen sheet, or on the one that holds the data."""
    found = chosen_sheet(data, name, sheet)
    source = Source(f"sheet {found.title!r} of {name}", "row")
    headings = read_headings(found.numbers, lambda row: found.cells[row].tolist(), header, source)
    grid = _SheetGrid(found)
    if filled := _fill_merged(found, headings.n_rows, name, len(data)):
        names = [headings.names[j] for j in filled if headings.names[j]]
        text = (
            f"Cells that are merged over several rows of {source.name} were read as that value "
            f"in each of the rows{f', in {listing(names)}' if names else ''}."
        )
        warn(note("merged_cells", text, names))
    return CellTable(grid, headings, source, decimal)


def chosen_sheet(data: bytes, name: str, wanted: str | int | None) -> Sheet:
    """The `wanted` sheet, or else the largest table that does not describe another."""
    every = tabs(data, name)
    if not every:
        raise Source(name, "row").no_rows()
    if wanted is not None:
        return every[choose_part([tab.title for tab in every], wanted, name, "sheet")].read(None)
    shown = [tab for tab in every if tab.visible] or every
    if len(shown) == 1:
        return shown[0].read(None)
    tops = [tab.read(_ROWS_COMPARED) for tab in shown]
    widths = [pd.notna(top.cells).sum(axis=1) for top in tops]
    tables = [place for place, width in enumerate(widths) if (width > 1).sum() > 1] or [0]

    def merit(place: int) -> tuple[bool, int]:
        others = [tops[other] for other in tables if other != place]
        # Sheets of over a hundred rows tie, and the first of them is read.
        size = min((widths[place] > 1).sum(), HEAD_ROWS) * min(widths[place].max(initial=0), 3)
        return not _describes(tops[place], others), size

    best = max(tables, key=merit)
    if len(tables) > 1:
        text = (
            f"{name} has tables on the sheets {listing(tops[place].title for place in tables)}, "
            f"and only {tops[best].title!r} was read. Choose one with "
            + remedies.reader_option("sheet")
            + "."
        )
        warn(note("several_tables", text))
    return shown[best].read(None)


def _describes(sheet: Sheet, others: list[Sheet]) -> bool:
    """Whether a sheet is a codebook or a summary: by its title, or as it lists another's names."""
    if any(_ABOUT_THE_DATA.fullmatch(part) for part in [sheet.title, *sheet.title.split()[-1:]]):
        return True
    listed = [
        {cell for cell in column if isinstance(cell, str)} for column in sheet.cells[1:, :3].T
    ]
    for other in others:
        names = set(max(other.cells[:5], key=lambda row: pd.notna(row).sum())) - {None}
        if any(
            len(names & column) >= max(2, min(len(names), len(column)) / 2) for column in listed
        ):
            return True
    return False


def _fill_merged(sheet: Sheet, start: int, name: str, size: int) -> list[int]:
    """Copy each value below the header down the rows that it is merged over; give its columns."""
    filled, area = set(), 0
    for top, bottom, left, _ in sheet.merged:
        first, end = np.searchsorted(sheet.numbers, [top, bottom + 1])
        place = int(np.searchsorted(sheet.positions, left))
        if first < start or end - first < 2 or place == len(sheet.positions):
            continue
        value = sheet.cells[first, place]
        if (sheet.numbers[first], sheet.positions[place]) == (top, left) and value is not None:
            area += end - first
            limits.check_file_cells(name, area, size)
            sheet.cells[first:end, place] = value
            filled.add(place)
    return sorted(filled)


class _SheetGrid:
    """The cells of a sheet. See `body.Grid`."""

    separator: str | None = None

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self.numbers = sheet, sheet.numbers
        self.lone = pd.notna(sheet.cells).sum(axis=1) == 1
        self.bare = np.zeros(len(self.numbers), dtype=bool)

    def positions(self, rows: np.ndarray) -> np.ndarray:
        return self._sheet.positions

    def as_written(self, rows: np.ndarray, columns: list[int]) -> pd.DataFrame:
        return pd.DataFrame(
            self._sheet.cells[rows[:, None], columns], columns=columns, dtype=object
        )

    leading = as_written

    def typed(self, rows: np.ndarray, columns: list[int]) -> tuple[pd.DataFrame, str | None]:
        return self.as_written(rows, columns), None

    def aligned(self, names: list[str], rows: np.ndarray) -> list[str]:
        return names
