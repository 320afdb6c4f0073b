"""Files that are huge, that unpack to something huge, or that are corrupted at random."""

import gzip
import tracemalloc
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from file_helpers import saved, workbook

from sgcjax import SGCWarning, read
from sgcjax._errors import InputError
from sgcjax.data import limits
from sgcjax.data.encode import encode
from sgcjax.data.files.numerals import Cells

TABLE = pd.DataFrame(
    {"a": [1.5, 2, 3, 4, 7, 0], "b": [1.0, 2, 1, 2, 2, 1], "c": ["x", "y, z", "é", "", 'q"', "x"]}
)


def refused(path, message, most_bytes):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < most_bytes
    finally:
        tracemalloc.stop()


def test_a_gzip_that_unpacks_to_gigabytes(tmp_path):
    path = saved(tmp_path, gzip.compress(b"1,2\n" * 2**22) * 100, "a.csv.gz")
    refused(path, "unpacks to over 200,000,000 bytes", 3e8)


def test_a_large_gzip_within_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_GZIP_BYTES", 10)
    path = saved(tmp_path, gzip.compress(b"a,b\n1,2\n3,4\n"), "a.csv.gz")
    assert read(path)["b"].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "a,b\n1,2\n" + "1," * 3_000_000 + "\n3,4\n", "3,000,001 columns"),
        (lambda: "1;" * 3_000_000, "3,000,001 columns"),
        (lambda: "a,b\n" + "x" * 21_000_000, "bytes in a line"),
        (lambda: "a,b\n" + "\n" * 11_000_000, "lines; the limit"),
        (lambda: ",".join(f"c{j}" for j in range(20_000)) + "\n" + "1,2\n" * 20_000, "cells in"),
    ],
)
def test_text_past_a_limit(tmp_path, content, message):
    refused(saved(tmp_path, content()), message, 2e8)


def test_workbooks_past_a_limit(tmp_path):
    path = workbook(tmp_path, {"S": [{j: j} for j in range(1, 5001)]})
    refused(path, "25,000,000 cells in", 1e8)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", b" " * 40_000_000)
    refused(path, "bytes once unpacked", 1e7)


def test_a_file_that_claims_too_many_rows(tmp_path):
    path = tmp_path / "a.dta"
    pyreadstat.write_dta(TABLE, path)
    data = path.read_bytes()
    start = data.index(b"<N>") + 3
    for rows, message in (2_000_000_000, "rows; the limit"), (9_000_000, "cells in"):
        path.write_bytes(data[:start] + rows.to_bytes(4, "little") + data[start + 4 :])
        refused(path, message, 1e7)


def test_only_the_modelled_columns_of_a_wide_file_are_parsed(tmp_path, monkeypatch):
    numbers = np.random.default_rng(0).integers(5, size=(5, 100_000))
    lines = [[f"c{j}" for j in range(100_000)], *numbers.astype(str).tolist()]
    path = saved(tmp_path, "\n".join(map(",".join, lines)))
    parsed, parse = [], Cells.of
    monkeypatch.setattr(Cells, "of", lambda cells, **more: parsed.append(1) or parse(cells, **more))
    table = encode(path, {"c3": "ordinal"}, columns=["c7", "c99999", "c50000"])
    found = [column.values[column.codes] for column in table.columns]
    np.testing.assert_array_equal(found, numbers.T[[7, 99_999, 50_000]])
    with pytest.raises(InputError, match="100,000 columns; the limit is 5,000"):
        encode(path)
    assert len(parsed) == 3


def corrupted(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        start, length = rng.integers(len(data) + 1), rng.integers(1, 9)
        piece = [b"", rng.bytes(length), b"\xff" * length, rng.choice([b'"', b"\n", b",", b"#"])]
        chosen = bytes(piece[rng.integers(4)])
        data[start : start + (len(chosen) or length)] = chosen
    return bytes(data[: rng.integers(len(data) + 1)] if rng.random() < 0.1 else data)


WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "parquet": TABLE.to_parquet,
    "sav": lambda path: pyreadstat.write_sav(TABLE, path, variable_value_labels={"b": {1: "u"}}),
    "dta": lambda path: pyreadstat.write_dta(TABLE, path, variable_value_labels={"b": {1: "u"}}),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, path),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_a_corrupted_file_gives_a_table_or_an_input_error(tmp_path, ending):
    path, rng = tmp_path / f"a.{ending}", np.random.default_rng(0)
    WRITERS[ending](path)
    data, messages = path.read_bytes(), []
    for _ in range(60):
        path.write_bytes(corrupted(data, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SGCWarning)
            try:
                encode(read(path), columns=["a", "b"])
            except InputError as error:
                messages.append(str(error))
    assert messages
    # Any text can be read, so "damaged" would hide a fault in the reader itself.
    assert ending != "csv" or not any("damaged" in message for message in messages)
