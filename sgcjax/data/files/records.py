"""Delimited text as records: where each lies, how many fields it has, and its stray quotes."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat

import numpy as np

from sgcjax.data import limits
from sgcjax.data.files.layout import is_word
from sgcjax.data.files.numerals import is_number


class Records:
    """The records that are not blank. A quoted value can make one span several lines.

    Attributes:
        lines: the line on which each record starts, counted from 1.
        widths: how many fields each has.
        reaches: how many it has up to its last filled one.
        lone: whether only one of them is filled.
        stray_quotes: the lines with a quote that opens no value, and is read as a character.
    """

    def __init__(self, data: bytes, separator: str, name: str) -> None:
        self._data = data if data.endswith(b"\n") else data + b"\n"
        self._separator, self._mark = separator, separator.encode()
        self._splitter = _Splitter(separator)
        self._closing = re.compile(rb'(?:[^"]++|"")*+"(?=[ \t]*?(?:%b|\n))' % re.escape(self._mark))
        self._repaired: dict[int, bytes] = {}
        self.stray_quotes: list[int] = []

        count = self._data.count(b"\n")
        limits.check(name, count, limits.MAX_LINES, "lines", "Use a random sample of the rows.")
        lengths = np.fromiter(map(len, io.BytesIO(self._data)), np.int64, count)
        remedy = "Check that each observation has a line of its own."
        limits.check(name, lengths.max(), limits.MAX_LINE_BYTES, "bytes in a line", remedy)
        self._starts = np.append(0, np.cumsum(lengths))
        widths = self._count(self._mark) + 1
        if separator != " ":
            limits.check_file_shape(name, 0, widths.max())
        reaches, lone, ends = widths.copy(), widths == 1, np.arange(1, count + 1)
        reaches[lengths == 1] = 0
        with _long_fields():
            lines = np.flatnonzero(self._needing_care() & (lengths > 1))
            for first, last, fields in self._parse(lines, widths):
                reach = len(fields)
                while reach and not fields[reach - 1].strip():
                    reach -= 1
                widths[first], reaches[first] = len(fields), reach
                lone[first] = not any(map(str.strip, fields[: reach - 1]))
                if last > first:
                    reaches[first + 1 : last + 1], ends[first] = 0, last + 1
        limits.check_file_shape(name, 0, widths.max())
        kept = np.flatnonzero(reaches)
        self.lines, self._ends = kept + 1, ends[kept]
        self.widths, self.reaches, self.lone = widths[kept], reaches[kept], lone[kept]

    def __len__(self) -> int:
        return len(self.lines)

    def fields(self, record: int) -> list[str]:
        with _long_fields():
            return self._splitter.split(self.text(np.array([record])))

    def text(self, records: np.ndarray) -> bytes:
        """These records as well-formed text, with nothing between them."""
        if not len(records):
            return b""
        firsts, ends = self.lines[records] - 1, self._ends[records]
        repaired = np.isin(firsts, list(self._repaired)) if self._repaired else firsts < 0
        # Neighbouring records are copied in one piece.
        breaks = np.flatnonzero((firsts[1:] != ends[:-1]) | repaired[1:] | repaired[:-1]) + 1
        pieces = zip(firsts[np.append(0, breaks)], ends[np.append(breaks - 1, -1)], strict=True)
        return b"".join(
            self._repaired.get(first) or self._span(first, end) for first, end in pieces
        )

    def _span(self, first: int, end: int) -> bytes:
        return self._data[self._starts[first] : self._starts[end]]

    def _count(self, part: bytes) -> np.ndarray:
        counts = map(bytes.count, io.BytesIO(self._data), repeat(part))
        return np.fromiter(counts, np.int64, len(self._starts) - 1)

    def _needing_care(self) -> np.ndarray:
        """Whether each line needs parsing as well as counting: it has a quote, or a blank end."""
        text = np.frombuffer(self._data, np.uint8)
        firsts, lasts = text[self._starts[:-1]], text[self._starts[1:] - 2]
        # The last two bytes are those of a no-break space.
        blank = [*b" \t\n\xc2\xa0", self._mark[0], self._mark[-1]]
        care = np.isin(firsts, blank) | np.isin(lasts, blank) | (self._separator == " ")
        if (last_quote := self._data.rfind(b'"')) >= 0:
            reach = np.searchsorted(self._starts, last_quote, "right")
            quoted = map(bytes.__contains__, io.BytesIO(self._data), repeat(ord('"')))
            care[:reach] |= np.fromiter(quoted, bool, reach)
        return care

    def _parse(self, lines: np.ndarray, widths: np.ndarray) -> Iterator[tuple[int, int, list[str]]]:
        """The first line, last line and fields of each record that starts on one of `lines`."""
        done = stray_until = width_above = 0
        for first in lines.tolist():
            if first < done:
                continue
            width_above = width_above if first == done else widths[first - 1]
            last, fields = first, self._splitter.split(self._span(first, first + 1))
            if self._splitter.left_open:
                literal = [*fields[:-1], *f'"{fields[-1][:-1]}'.split(self._separator)]
                last, closed = (first, False) if first < stray_until else self._last_line(first)
                if closed:
                    fields = self._splitter.split(self._span(first, last + 1))
                    usual = len(literal) >= len(fields) or len(literal) == width_above
                    closed = not (usual and self._are_rows(literal, first, last))
                if not closed:
                    stray_until, last, fields = max(last, stray_until), first, literal
                    self._repair(first, literal)
            done, width_above = last + 1, len(fields)
            yield first, last, fields

    def _last_line(self, first: int) -> tuple[int, bool]:
        """How far the quotes left open on a line reach, and whether they close at a field's end."""
        last = first
        while closing := self._closing.match(self._data, self._starts[last + 1]):
            last = int(np.searchsorted(self._starts, closing.end() - 1, "right")) - 1
            self._splitter.split(b'""' + self._data[closing.end() : self._starts[last + 1]])
            if not self._splitter.left_open:
                return last, True
        return last, False

    def _are_rows(self, literal: list[str], first: int, last: int) -> bool:
        """Whether most lines within a pair of quotes look like rows, as after a ditto mark."""
        lines = self._span(first + 1, min(last, first + 50) + 1).decode().split("\n")
        rows = [line.split(self._separator) for line in lines if line.strip()]
        numeric = [j for j, cell in enumerate(literal) if is_number(cell)]

        def alike(row: list[str]) -> bool:
            if len(row) != len(literal) or len(row) < 2:
                return False
            below = [row[j] for j in numeric if row[j] != '"']
            return not numeric or (any(map(is_number, below)) and not any(map(is_word, below)))

        return sum(map(alike, rows)) > len(rows) / 2

    def _repair(self, line: int, fields: list[str]) -> None:
        stream = io.StringIO()
        csv.writer(stream, delimiter=self._separator, lineterminator="\n").writerow(fields)
        self._repaired[line] = stream.getvalue().encode()
        self.stray_quotes.append(line + 1)


class _Splitter:
    """Splits one record at a time into fields, and notes whether it ended within quotes."""

    def __init__(self, separator: str) -> None:
        self._pending: list[str] = []
        self.left_open = False
        lines = iter(self._next_line, None)
        self._reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)

    def split(self, text: bytes) -> list[str]:
        self._pending.append(text.decode())
        return next(self._reader)

    def _next_line(self) -> str:
        # The reader asks for a second line only to find a closing quote.
        self.left_open = not self._pending
        return '"' if self.left_open else self._pending.pop()


@contextmanager
def _long_fields() -> Iterator[None]:
    """Lift the csv module's limit on a field's length, since that of a line is checked."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)
