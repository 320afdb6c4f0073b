"""The file of a saved model: a ZIP archive of one JSON document and NumPy arrays.

docs/saving.md describes it. A reader ignores entries that it does not know, so a later release
can add some under the same version. `VERSION` rises only when ignoring one would mislead.
"""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

import sgcjax
from sgcjax._atomic import replacing
from sgcjax._errors import InputError
from sgcjax.data.column import KINDS, MISSING, Column
from sgcjax.data.table import Design, Table
from sgcjax.data.values import objects
from sgcjax.estimate.fitted import Estimate, Likelihood
from sgcjax.estimate.pairwise import Pairwise
from sgcjax.estimate.resources import Resources
from sgcjax.model.labels import from_json, to_json

FORMAT = "sgcjax model"
VERSION = 1
_HEADER = "model.json"
_PAIRWISE = ("tau", "correlation", "rows", "status")
_DESIGN = ("weights", "strata", "clusters")
_LIKELIHOOD = ("correlation", "mean", "scale")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
)


def write_estimate(estimate: Estimate, path: str | os.PathLike[str], rows: bool) -> None:
    header, arrays = _take_apart(estimate, bool(rows) and estimate.table.has_rows)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        _add(archive, _HEADER, json.dumps(header, indent=1).encode())
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            _add(archive, f"{name}.npy", buffer.getvalue())


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    # A bare ZipInfo has a fixed date, so one model always gives the same bytes.
    archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _take_apart(estimate: Estimate, rows: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    table, kept = estimate.table, slice(None if rows else 0)
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": sgcjax.__version__,
        "n_rows": int(table.n_rows),
        "has_rows": rows,
        "floor": float(estimate.floor),
        "left_out": [to_json(name) for name in table.left_out],
        "columns": [],
    }
    arrays = {f"pairwise/{name}": getattr(estimate.pairwise, name) for name in _PAIRWISE}
    for place, column in enumerate(table.columns):
        entry = {
            "name": to_json(column.name),
            "type": column.kind,
            "label": to_json(column.label),
            "declared": bool(column.declared),
            "missing_codes": [to_json(code) for code in column.missing_codes],
        }
        if column.values.dtype == object:
            entry["levels"] = [to_json(value) for value in column.values]
        else:
            arrays[f"columns/{place}/values"] = column.values
        arrays[f"columns/{place}/counts"] = column.counts
        arrays[f"columns/{place}/codes"] = column.codes[kept]
        header["columns"].append(entry)
    if (design := table.design) is not None:
        header["design"] = {role: to_json(source) for role, source in design.sources.items()}
        arrays |= {f"design/{name}": getattr(design, name)[kept] for name in _DESIGN}
    if (fitted := estimate.likelihood) is not None:
        header["likelihood"] = {"converged": fitted.converged, "iterations": fitted.iterations}
        arrays |= {f"likelihood/{name}": getattr(fitted, name) for name in _LIKELIHOOD}
    return header, arrays


def read_estimate(path: str | os.PathLike[str], resources: Resources) -> Estimate:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a saved model, not a {type(path).__name__}.")
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = json.loads(archive.read(_HEADER))
            if header["format"] != FORMAT:
                raise ValueError("it has another format")
            if header["version"] <= VERSION:
                return _Reader(archive, header).estimate(resources)
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is not a model that sgcjax saved ({error}). "
            "Copy it again from its source, or fit and save the model again."
        ) from error
    raise InputError(
        f"{path} was saved by a newer sgcjax ({header.get('written_by')}) in format version "
        f"{header['version']}, and this one reads up to version {VERSION}. Upgrade sgcjax."
    )


class _Reader:
    """Puts an estimate together, checking that its parts agree."""

    def __init__(self, archive: zipfile.ZipFile, header: dict[str, Any]) -> None:
        self.archive, self.header = archive, header
        self.rows = header["n_rows"] if header["has_rows"] else 0

    def array(self, name: str, *shape: int) -> np.ndarray:
        # Reading the whole entry first has its checksum verified before anything is parsed.
        array = np.load(io.BytesIO(self.archive.read(f"{name}.npy")), allow_pickle=False)
        if array.dtype.kind not in "biuf" or (shape and array.shape != shape):
            raise ValueError(f"{name} has the wrong shape or type")
        return array

    def estimate(self, resources: Resources) -> Estimate:
        header, size = self.header, len(self.header["columns"])
        design = likelihood = None
        if "design" in header:
            design = Design(
                **{name: self.array(f"design/{name}", self.rows) for name in _DESIGN},
                sources={role: from_json(source) for role, source in header["design"].items()},
            )
        if "likelihood" in header:
            likelihood = Likelihood(
                self.array("likelihood/correlation", size, size),
                self.array("likelihood/mean", size),
                self.array("likelihood/scale", size),
                header["likelihood"]["converged"],
                header["likelihood"]["iterations"],
            )
        columns = tuple(self.column(place, entry) for place, entry in enumerate(header["columns"]))
        left_out = tuple(map(from_json, header["left_out"]))
        table = Table(columns, header["n_rows"], design, left_out, header["has_rows"])
        pairs: dict[str, Any] = {
            name: self.array(f"pairwise/{name}", size, size) for name in _PAIRWISE
        }
        return Estimate(table, Pairwise(**pairs), float(header["floor"]), resources, likelihood)

    def column(self, place: int, entry: dict[str, Any]) -> Column:
        if "levels" in entry:
            values = objects(map(from_json, entry["levels"]))
        else:
            values = self.array(f"columns/{place}/values")
        codes = self.array(f"columns/{place}/codes", self.rows)
        if entry["type"] not in KINDS or ((codes < MISSING) | (codes >= len(values))).any():
            raise ValueError(f"column {place} contradicts itself")
        return Column(
            from_json(entry["name"]),
            entry["type"],
            values,
            codes,
            self.array(f"columns/{place}/counts", len(values)),
            from_json(entry["label"]),
            entry["declared"],
            tuple(map(from_json, entry["missing_codes"])),
        )
