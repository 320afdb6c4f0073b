"""Delimited text: its separator, and its cells a few columns at a time."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing, note
from sgcjax.data import limits
from sgcjax.data.files.body import CellTable
from sgcjax.data.files.decimal_marks import mark_of_measurements
from sgcjax.data.files.decoding import as_utf8
from sgcjax.data.files.guards import unguarded
from sgcjax.data.files.headings import read_headings
from sgcjax.data.files.layout import HEAD_ROWS, Source, is_comment
from sgcjax.data.files.numerals import is_number
from sgcjax.data.files.records import Records

# A tie goes to the earlier one, since commas and spaces also occur inside values.
_SEPARATORS = "\t;|, "
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1_000_000
_COMMENTS = re.compile(rb"(?:(?:#|//)[^\n]*+\n|\n)*+")
# Before 3.1, pandas reads floats exactly only with this option. Later versions warn of it.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def open_delimited(
    data: bytes,
    name: str,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
) -> CellTable:
    """The table in a text file."""
    source = Source(name, "line")
    data, hint = without_hint(as_utf8(data, name, encoding))
    separator = hint if separator is None else separator
    if separator is None:
        sample = _sample(data)
        separator = max(_SEPARATORS, key=lambda candidate: _merit(sample, candidate))
    separator = "\t" if separator in ("\\t", "tab") else separator
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"separator must be one character, such as ';', not {separator!r}.")

    records = Records(data, separator, name)
    headings = read_headings(records.lines, records.fields, header, source)
    if strays := [line for line in records.stray_quotes if line >= headings.first_line]:
        text = (
            f"A quotation mark in {source.at(*strays)} does not enclose a value, so it was read "
            "as an ordinary character. If it is a ditto mark, write the value out."
        )
        warn(note("stray_quotes", text))
    grid = _TextGrid(records, source, separator, decimal, len(data))
    return CellTable(grid, headings.respelled(unguarded), source, decimal)


def without_hint(data: bytes) -> tuple[bytes, str | None]:
    """The text with Excel's `sep=;` line left blank, and the separator that it names."""
    hint = re.match(rb'"?sep=(.)"?[^\w\n]*\n', data, re.IGNORECASE)
    return (data[hint.end() - 1 :], hint[1].decode()) if hint else (data, None)


def _sample(data: bytes) -> bytes:
    """The first lines after any comments, or the start of a line that is very long."""
    comments = _COMMENTS.match(data)
    start = comments.end() if comments and comments.end() < len(data) else 0
    lines = data[start : start + _SAMPLE_BYTES].split(b"\n", _SAMPLE_LINES)
    whole = lines[:-1] if len(lines) > _SAMPLE_LINES or len(data) > _SAMPLE_BYTES else lines
    return b"\n".join(whole or [lines[0][:10_000].decode(errors="ignore").encode()])


def _merit(sample: bytes, separator: str) -> float:
    """The right separator gives rows of one length, and leaves the numbers whole."""
    try:
        records = Records(sample, separator, "")
    except InputError:
        # There are too many fields, which reading the file with this separator will report.
        return np.inf
    rows = [row for row in map(records.fields, range(len(records))) if not is_comment(row[0])]
    rows = rows or list(map(records.fields, range(len(records))))
    if not rows:
        return 0.0
    width, agreeing = Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in rows[-60:] for cell in row[:50]]
    # Spaces within values often make rows of one length, and numbers, by chance.
    exact = agreeing == len(rows) and separator != " "
    return (width > 1) * (exact + agreeing / len(rows) + sum(map(is_number, cells)) / len(cells))


class _TextGrid:
    """The cells of delimited text. See `body.Grid`."""

    def __init__(
        self, records: Records, source: Source, separator: str, decimal: str | None, size: int
    ) -> None:
        self._records, self._source, self._decimal, self._size = records, source, decimal, size
        self.separator: str | None = separator
        self.numbers, self.lone = records.lines, records.lone
        self.bare = records.widths == 1

    def positions(self, rows: np.ndarray) -> np.ndarray:
        return np.arange(self._records.reaches[rows].max())

    def leading(self, rows: np.ndarray, columns: list[int]) -> pd.DataFrame:
        return self._read(rows, columns, dtype=None, gaps=columns)

    def as_written(self, rows: np.ndarray, columns: list[int]) -> pd.DataFrame:
        return self._read(rows, columns, dtype=object, gaps=[])

    def typed(self, rows: np.ndarray, columns: list[int]) -> tuple[pd.DataFrame, str | None]:
        mark, plain = self._plain_columns(rows, columns)
        dtype = {j: object for j in columns if j not in plain}
        cells = self._read(rows, columns, dtype, plain, decimal=mark, **_EXACT_FLOATS)
        # Whatever is not plainly finite numbers is read cell by cell, which can report its line.
        unusual = [j for j in plain if cells[j].dtype.kind != "f" or np.isinf(cells[j]).any()]
        if unusual:
            cells[unusual] = self.as_written(rows, sorted(unusual))[unusual]
        return cells, mark if len(plain) > len(unusual) else None

    def aligned(self, names: list[str], rows: np.ndarray) -> list[str]:
        """Check that rows are as long as the header: a longer or shorter one shifts values."""
        lines, widths = self.numbers[rows], self._records.widths[rows]
        long = self._records.reaches[rows] > len(names)
        if long.any():
            # R's write.table gives its row names no heading at all.
            if (widths[widths > 1] == len(names) + 1).all() and self._has_row_names(
                rows[widths > 1]
            ):
                return ["", *names]
            row = long.argmax()
            raise InputError(
                f"There are {widths[row]} fields in {self._source.at(lines[row])}, but "
                f"{len(names)} column names. Name every column, even one of row names; put quotes "
                "around values that contain the separator; or give "
                + Message(
                    "sgcjax.read the right separator or header.",
                    "the right --separator or --header.",
                )
            )
        named = max((place + 1 for place, name in enumerate(names) if name), default=0)
        limits.check_file_cells(self._source.name, int((named - widths).sum()), self._size)
        if (short := widths < named).any():
            text = (
                f"In {self._source.name}, line {listing(lines[short], 5)} has fewer fields than "
                f"the {named} column names. The last columns were read as missing there; check "
                "that no value has slipped into the wrong column."
            )
            warn(note("short_rows", text))
        return names

    def _has_row_names(self, rows: np.ndarray) -> bool:
        """Whether the first fields are distinct names or row numbers, and not measurements."""
        first = self.as_written(rows, [0])[0]
        numbers = pd.to_numeric(first, errors="coerce")
        return first.is_unique and (
            numbers.isna().all()
            or (numbers.diff()[1:] > 0).all()
            or set(numbers) == set(range(1, len(rows) + 1))
            or all(self._records.text(row).startswith(b'"') for row in rows[:HEAD_ROWS, None])
        )

    def _plain_columns(self, rows: np.ndarray, columns: list[int]) -> tuple[str, list[int]]:
        """A decimal mark, and the columns of measurements that clearly use it.

        pandas is fast but knows only one way to write numbers, so it converts only these.
        """
        sample = np.full((min(len(rows), HEAD_ROWS), len(columns)), "", dtype=object)
        for cells, row in zip(sample, rows, strict=False):
            fields = self._records.fields(row)
            cells[:] = [fields[j] if j < len(fields) else "" for j in columns]
        for mark in (self._decimal or ".,").replace(str(self.separator), ""):
            shown = zip(columns, sample.T, strict=True)
            if plain := [j for j, cells in shown if mark_of_measurements(cells, mark)]:
                return mark, plain
        return ".", []

    def _read(
        self, rows: np.ndarray, columns: list[int], dtype: Any, gaps: list[int], **options: Any
    ) -> pd.DataFrame:
        """These cells, where the usual words for missing are gaps in the columns of `gaps`."""
        limits.check_file_cells(self._source.name, len(rows) * len(columns), self._size)
        # With a header of its own, pandas pads short rows and ignores the end of long ones.
        header = str(self.separator).join(map(str, range(columns[-1] + 1))).encode()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("ignore", pd.errors.ParserWarning)
            cells = pd.read_csv(
                io.BytesIO(header + b"\n" + self._records.text(rows)),
                sep=self.separator,
                usecols=columns,
                index_col=False,
                dtype={str(j): dtype[j] for j in dtype} if isinstance(dtype, dict) else dtype,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values={str(j): ["", "NA", "N/A", "."] for j in gaps},
                **options,
            )
        return cells.set_axis(columns, axis=1)


def all_rows(data: bytes, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Every record that is not blank, with its line."""
    records = Records(data, separator, name)
    return zip(records.lines.tolist(), map(records.fields, range(len(records))), strict=True)
