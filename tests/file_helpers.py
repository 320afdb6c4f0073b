"""Writing small files, and collecting the warnings that reading them gives."""

import warnings

import openpyxl

from sgcjax import SGCWarning


def saved(folder, content, name="a.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(folder, sheets, merged=()):
    """An Excel file with these rows on each sheet, and these ranges merged on the first."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        book.worksheets[0].merge_cells(cells)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def with_notes(function, *arguments, **options):
    """What `function` returns, and its warnings by code."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SGCWarning)
        result = function(*arguments, **options)
    notes = [each.message.note for each in caught if each.category is SGCWarning]
    return result, {note.code: note for note in notes}
