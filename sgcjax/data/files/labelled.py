"""SAS, SPSS and Stata files, with their labels."""

import io
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from sgcjax._errors import InputError
from sgcjax._extras import require

READERS = {
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".dta": "read_dta",
}
_XPORT_RECORD = 80


def read_labelled(data: bytes, file: Path, ending: str, encoding: str | None) -> pd.DataFrame:
    """Read with ReadStat, which turns declared missing values into gaps and keeps SAS's zeros."""
    pyreadstat = require("pyreadstat", "files", "Reading SAS, SPSS and Stata files")
    # A transport file does not state its rows, so a short one would be read without complaint.
    if ending == ".xpt" and len(data) % _XPORT_RECORD:
        raise InputError(f"{file.name} is incomplete, or not a SAS transport file. Get it again.")
    reader = getattr(pyreadstat, READERS[ending])
    try:
        frame, meta = reader(io.BytesIO(data), encoding=encoding)
    except UnicodeDecodeError:
        if encoding is not None:
            raise
        # Older formats do not record their encoding, and mostly come from Windows.
        encoding = "WINDOWS-1252"
        frame, meta = reader(io.BytesIO(data), encoding=encoding)

    value_labels = meta.variable_value_labels
    unzipped = file.with_name(file.name.removesuffix(".gz"))
    catalogs = [unzipped.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")]
    if ending == ".sas7bdat" and (catalog := next(filter(Path.is_file, catalogs), None)):
        formats = pyreadstat.read_sas7bcat(catalog, encoding=encoding)[1].value_labels
        value_labels = {
            name: formats[style]
            for name, style in meta.variable_to_label.items()
            if style in formats
        }
    codes = {}
    for name, labels in value_labels.items():
        frame[name], codes[name] = _apply(frame[name], labels)
    frame.attrs = {
        "labels": {name: label for name, label in meta.column_names_to_labels.items() if label},
        "codes": codes,
        "nominal": [name for name in codes if meta.variable_measure.get(name) == "nominal"],
    }
    return frame


def _apply(cells: pd.Series, labels: dict[Any, str]) -> tuple[Any, dict[str, Any]]:
    """The column under its value labels, and the code behind each label.

    Numbers stay as they are unless all are labelled: a scale often labels only its ends.
    """
    numeric = cells.dtype.kind in "iuf" or cells.map(type).isin([int, float]).all()
    if not numeric:
        return cells.replace(labels), {label: code for code, label in labels.items()}
    # Labels of special missing values, such as Stata's .a, have letters for codes.
    order = sorted(code for code in labels if not isinstance(code, str) and code == code)
    uses = Counter(labels[code] for code in order)
    names = [
        labels[code] if labels[code] and uses[labels[code]] == 1 else f"{labels[code]} ({code:g})"
        for code in order
    ]
    places = pd.Index(order, dtype=float).get_indexer(cells.astype(float))
    if ((places >= 0) | cells.isna()).all():
        cells = pd.Categorical.from_codes(places, names, ordered=True)
    return cells, dict(zip(names, order, strict=True))
