"""SAS, SPSS and Stata files, read with ReadStat, which turns declared missing values into gaps."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._extras import require
from sgcjax._messages import listing, note
from sgcjax.data import limits, remedies
from sgcjax.data.files.dates import with_dates
from sgcjax.data.files.decoding import BYTES_AS_TEXT, Redecoder
from sgcjax.data.files.layout import choose_part
from sgcjax.data.files.value_labels import has_no_order, with_value_labels
from sgcjax.data.frames import TableSource

_READERS = {
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
    ".sav": "read_sav",
    ".dta": "read_dta",
}
_XPORT_RECORD = 80
_XPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")


class LabelledFile(TableSource):
    """A file in the format that has this `ending`.

    ReadStat gives up on a whole file at the first byte or date that it cannot convert. The file
    is then read again without that conversion, which is done here a cell at a time.
    """

    def __init__(
        self,
        data: bytes,
        file: Path,
        ending: str,
        encoding: str | None = None,
        sheet: str | int | None = None,
    ) -> None:
        self._pyreadstat = require("pyreadstat", "files", "Reading SAS, SPSS and Stata files")
        self._data = _member(data, file.name, sheet) if ending == ".xpt" else data
        self._file, self._ending, self._encoding = file, ending, encoding
        _, self._meta, decode = self._read(metadataonly=True)
        self.names = [decode.text(name) if decode else name for name in self._meta.column_names]
        limits.check_file_shape(file.name, self._meta.number_rows or 0, len(self.names))

    def columns_at(self, positions: list[int]) -> pd.DataFrame:
        cells = (self._meta.number_rows or 0) * len(positions)
        limits.check_file_cells(self._file.name, cells, len(self._data))
        names = [self.names[j] for j in positions]
        # A name with accents is spelled differently in each encoding that may be tried.
        by_name = len(names) < len(self.names) and all(str(name).isascii() for name in names)
        usecols = names if by_name else None
        try:
            frame, meta, decode = self._read(usecols=usecols)
            raw_dates = False
        except (OverflowError, ValueError):
            frame, meta, decode = self._read(usecols=usecols, disable_datetime_conversion=True)
            raw_dates = True
        text = decode.text if decode else str
        columns, labels, codes, nominal = {}, {}, {}, []
        value_labels = self._value_labels(meta, text)
        for position, name in zip(positions, names, strict=True):
            stored = name if by_name else meta.column_names[position]
            column = frame[stored].rename(name)
            if decode:
                column = decode.cells(column, self._file.name)
            if raw_dates:
                style = meta.original_variable_types.get(stored) or ""
                column = with_dates(column, style, self._ending, self._file.name)
            if stored in value_labels:
                column, codes[name] = with_value_labels(column, value_labels[stored])
                if meta.variable_measure.get(stored) == "nominal" or has_no_order(codes[name]):
                    nominal.append(name)
            if label := meta.column_names_to_labels.get(stored):
                labels[name] = text(label)
            columns[position] = column
        table = pd.DataFrame(columns, copy=False).set_axis(pd.Index(names), axis=1)
        table.attrs = {"labels": labels, "codes": codes, "nominal": nominal}
        return table

    def _read(self, **options: Any) -> tuple[pd.DataFrame, Any, Redecoder | None]:
        """The table, its metadata, and what decodes its text if ReadStat has not."""
        reader = getattr(self._pyreadstat, _READERS[self._ending])
        stated = None
        if self._encoding is None:
            try:
                frame, meta = reader(io.BytesIO(self._data), **options)
                return frame, meta, None
            except UnicodeDecodeError:
                pass
            except self._pyreadstat.ReadstatError as error:
                if not re.search("convert string|character set", str(error)):
                    raise
            stated = self._stated_encoding(reader)
        frame, meta = reader(io.BytesIO(self._data), encoding=BYTES_AS_TEXT, **options)
        texts = [*meta.column_names, *filter(None, meta.column_labels)]
        texts += [label for labels in meta.value_labels.values() for label in labels.values()]
        texts += [
            cell for _, cells in frame.items() if cells.dtype.kind == "O" for cell in set(cells)
        ]
        return frame, meta, Redecoder.of(self._encoding or stated, texts)

    def _stated_encoding(self, reader: Any) -> str | None:
        try:
            return reader(io.BytesIO(self._data), metadataonly=True)[1].file_encoding
        except (UnicodeDecodeError, self._pyreadstat.ReadstatError):
            return None

    def _value_labels(self, meta: Any, text: Callable[[str], str]) -> dict[str, dict[Any, str]]:
        """The label of each code, by column. SAS keeps these in a catalog beside the file."""
        unzipped = self._file.with_name(self._file.name.removesuffix(".gz"))
        catalogs = [unzipped.with_suffix(".sas7bcat"), self._file.with_name("formats.sas7bcat")]
        catalog = next(filter(Path.is_file, catalogs), None)
        if self._ending != ".sas7bdat" or catalog is None:
            return _decoded(meta.variable_value_labels, text)
        read = self._pyreadstat.read_sas7bcat
        try:
            formats = read(catalog)[1].value_labels if self._encoding is None else None
        except (UnicodeDecodeError, self._pyreadstat.ReadstatError):
            formats = None
        if formats is None:
            formats = read(catalog, encoding=BYTES_AS_TEXT)[1].value_labels
            texts = [label for labels in formats.values() for label in labels.values()]
            formats = _decoded(formats, Redecoder.of(self._encoding, texts).text)
        styles = meta.variable_to_label.items()
        return {name: formats[style] for name, style in styles if style in formats}


def _decoded(
    value_labels: dict[str, dict[Any, str]], text: Callable[[str], str]
) -> dict[str, dict[Any, str]]:
    return {
        name: {
            text(code) if isinstance(code, str) else code: text(label or "")
            for code, label in labels.items()
        }
        for name, labels in value_labels.items()
    }


def _member(data: bytes, name: str, wanted: str | int | None) -> bytes:
    """A transport file with only one member, since ReadStat reads the others as rows of it."""
    starts = [m.start() for m in _XPORT_MEMBER.finditer(data) if m.start() % _XPORT_RECORD == 0]
    # A transport file does not state its rows, so a short one would be read without complaint.
    if len(data) % _XPORT_RECORD or not starts:
        raise InputError(f"{name} is incomplete. Save or download it again.")
    # A member's name follows two header records and the word SAS. Version 8 has longer names.
    length = 32 if b"V8" in data[starts[0] : starts[0] + 32] else 8
    titles = [
        data[start + 168 : start + 168 + length].decode("latin-1").strip() for start in starts
    ]
    place = 0 if wanted is None else choose_part(titles, wanted, name, "member")
    if wanted is None and len(titles) > 1:
        text = (
            f"{name} has the members {listing(titles)}, and only the first was read. Choose one "
            "with " + remedies.reader_option("sheet") + "."
        )
        warn(note("several_tables", text))
    return data[: starts[0]] + data[starts[place] : [*starts, len(data)][place + 1]]
