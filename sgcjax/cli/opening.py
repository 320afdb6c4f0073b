"""Opening FILE, and reading no more of it than is needed."""

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from sgcjax._errors import InputError
from sgcjax.data.files.formats import open_table
from sgcjax.data.frames import TableSource

READING = ("separator", "decimal", "encoding", "header", "sheet")


@dataclass
class InputFile:
    """FILE, which is a table or a saved model, and the reader's options of the same names."""

    file: Path
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None

    @cached_property
    def is_model(self) -> bool:
        if self.file.suffix.lower() == ".sgc":
            return True
        try:
            with zipfile.ZipFile(self.file) as archive:
                return "model.json" in archive.namelist()
        except (zipfile.BadZipFile, OSError):
            return False

    @cached_property
    def table(self) -> TableSource:
        """The table in FILE, whose columns are read when they are asked for."""
        if self.is_model:
            raise InputError(f"{self.file} is a saved model, and this needs a table of data.")
        options = {name: getattr(self, name) for name in READING if name != "header"}
        return open_table(self.file, header=self.reader_header, **options)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The whole table in FILE, whose columns are named by text."""
        return self._with_codes(self.table.frame())

    @cached_property
    def column_names(self) -> list[str]:
        """The names of all the table's columns, as text."""
        return [str(name) for name in self.table.names]

    def frame_with(self, names: Iterable[str]) -> pd.DataFrame:
        """The table with at least these columns. Others are not read for its sake."""
        if "frame" in vars(self):
            return self.frame
        wanted = set(names)
        positions = [j for j, name in enumerate(self.column_names) if name in wanted]
        if len(positions) == len(self.column_names):
            return self.frame
        return self._with_codes(self.table.columns_at(positions))

    def _with_codes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` with text for its columns' names, and with codes such as 1.10 as written."""
        coded = set(self.coded_columns())
        self.table.restore_codes(frame, [name for name in frame if str(name) in coded])
        return frame.rename(columns=str)

    def coded_columns(self) -> list[str]:
        """The columns whose cells are labels, even where they look like numbers."""
        return []

    @property
    def reader_header(self) -> int | None:
        return False if self.header == 0 else self.header
