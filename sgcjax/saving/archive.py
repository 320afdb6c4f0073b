"""The file of a saved model: a ZIP archive of one JSON document and NumPy arrays.

docs/reference/saved-format.md describes it. A reader ignores entries that it does not know, so a
later release can add some under the same version. `VERSION` rises only if that would mislead.
"""

import io
import json
import zipfile
from typing import Any

import numpy as np

from sgcjax._atomic import replacing
from sgcjax._errors import InputError
from sgcjax.data.aliases import FilePath

FORMAT = "sgcjax model"
VERSION = 4
PAIRWISE = ("tau", "correlation", "rows", "status")
DESIGN = ("weights", "strata", "clusters")
SAMPLING = ("chains", "draws", "seed")
_HEADER = "model.json"
_MOST_HEADER_BYTES = 32 * 10**6
# A .npy file begins with a description of its array, which is well under this many bytes.
_MOST_NPY_PREFIX = 4096


def write_archive(path: FilePath, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    text = json.dumps(header, indent=1).encode()
    if len(text) > _MOST_HEADER_BYTES:
        raise InputError(
            f"The names and labels of this model take {len(text):,} bytes, and a saved model can "
            f"hold {_MOST_HEADER_BYTES:,}. Shorten the labels, or replace them by numbers."
        )
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        _add(archive, _HEADER, text)
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            _add(archive, f"{name}.npy", buffer.getvalue())


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    # A bare ZipInfo has a fixed date, so one model always gives the same bytes.
    archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_header(archive: zipfile.ZipFile) -> Any:
    header = json.loads(_read_entry(archive, _HEADER, _MOST_HEADER_BYTES))
    if header["format"] != FORMAT:
        raise ValueError("it has another format")
    return header


def read_array(
    archive: zipfile.ZipFile,
    name: str,
    shape: tuple[int, ...],
    most_values: int,
    kinds: str,
    itemsize: int,
) -> np.ndarray:
    """An array, whose shape and type are checked before it is allocated.

    An empty `shape` allows any vector of up to `most_values`. `kinds` has NumPy's letter for each
    type that is allowed, and `itemsize` is the most bytes that a value can take.
    """
    most_bytes = _MOST_NPY_PREFIX + itemsize * most_values
    stream = io.BytesIO(_read_entry(archive, f"{name}.npy", most_bytes))
    np.lib.format.read_magic(stream)
    found, _, dtype = np.lib.format.read_array_header_1_0(stream)
    fits = found == shape if shape else len(found) == 1 and 0 < found[0] <= most_values
    if dtype.kind not in kinds or not fits:
        raise ValueError(f"{name} has the wrong shape or type")
    stream.seek(0)
    return np.load(stream, allow_pickle=False)


def _read_entry(archive: zipfile.ZipFile, name: str, most_bytes: int) -> bytes:
    """An entry's content, with its checksum verified, unless it claims to be too large."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in an unknown way")
    if entry.file_size > most_bytes:
        raise ValueError(f"{name} is larger than it can be")
    with archive.open(entry) as stream:
        # Asking for a size keeps an entry that understates it from being expanded in full.
        return stream.read(entry.file_size + 1)
