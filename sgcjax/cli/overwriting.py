"""Refusing to replace a file that holds work which the command could not write again."""

import re
import zipfile
from pathlib import Path

from sgcjax._errors import InputError
from sgcjax._extras import require

# The title of the only sheet in a workbook that sgcjax writes.
_OWN_SHEET = "Sheet"
_OWN_REPORT = re.compile(rb"<footer>Made with sgcjax \d")
_END_BYTES = 2000


def check_replaceable(path: Path, *, named: bool) -> None:
    """Refuse an output that would destroy work. `named` says whether the user chose its name."""
    if path.is_file() and path.stat().st_size and (work := _work_in(path, named)):
        raise InputError(f"{path} {work}. Choose another name, or give --force to replace it.")


def _work_in(path: Path, named: bool) -> str:
    from sgcjax.cli.types_file import is_edited

    ending = path.suffix.lower()
    if not named and not _OWN_REPORT.search(path.read_bytes()[-_END_BYTES:]):
        return "already exists, and sgcjax did not write it"
    if ending == ".xlsx" and _sheets(path) != [_OWN_SHEET]:
        return "has sheets or other content that sgcjax did not write, which would be lost"
    if ending in (".csv", ".tsv", ".txt", ".xlsx") and is_edited(path):
        return "is a types file that has been edited, and its settings would be lost"
    return ""


def _sheets(path: Path) -> list[str] | None:
    """The titles of a workbook's sheets, or None if it cannot be opened, as without a password."""
    openpyxl = require("openpyxl", "files", "Writing Excel files")
    with path.open("rb") as file:
        try:
            return openpyxl.load_workbook(file, read_only=True, keep_links=False).sheetnames
        except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError):
            return None
