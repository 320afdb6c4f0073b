import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sgcjax
from sgcjax.data.files.guards import unguarded
from sgcjax.output import tables

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "-cmd"]
HARMLESS = ["-1.5", "-1,5", "+3", "-1e-05", "-5%", "-", "++", "a=b", "'tis"]


def test_csv_guards_formulas_and_nothing_else():
    table = pd.DataFrame({"=x": FORMULAS + HARMLESS, "number": -0.1 - 0.2})
    head, *rows = csv.reader(io.StringIO(tables.as_csv(table)))
    assert head == ["'=x", "number"]
    assert [row[0] for row in rows] == [f"'{text}" for text in FORMULAS] + HARMLESS
    assert [unguarded(row[0]) for row in rows] == FORMULAS + HARMLESS
    assert float(rows[0][1]) == -0.1 - 0.2


def test_excel_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    table = pd.DataFrame({"=1+1": ["=2+2", "#N/A"], "b": [-1.5, np.nan], "id": [10**17 + 1, 2]})
    tables.write(tmp_path / "t.xlsx", table, None, {})
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row]
    values = ["=1+1", "b", "id", "=2+2", -1.5, "100000000000000001", "#N/A", None, 2]
    assert [cell.value for cell in cells] == values
    assert {cell.data_type for cell in cells if isinstance(cell.value, str)} == {"s"}


def test_json_has_null_for_what_it_cannot_hold():
    table = pd.DataFrame({"x": [np.nan, np.inf], "n": pd.array([None, 3]), 0: np.float32([0.1, 1])})
    found = json.loads(tables.as_json(table, {"r2": pd.Series({"y": np.nan})}))
    rows = [{"x": None, "n": None, "0": 0.1}, {"x": None, "n": 3, "0": 1}]
    assert found == {"table": rows, "r2": {"y": None}}


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_a_table_comes_back(tmp_path, ending):
    table = pd.DataFrame({"größe": [1.25, np.nan, -3.0], "word": ["a, b", 'c "d"', "é"]})
    tables.write(tmp_path / f"t{ending}", table, None, {})
    pd.testing.assert_frame_equal(sgcjax.read(tmp_path / f"t{ending}"), table, check_dtype=False)


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".xlsx"])
def test_guarded_text_comes_back_as_it_was(tmp_path, ending):
    table = pd.DataFrame({"=x": ["+ve", "-ve", "'+ve", "'tis", "@home"], "y": [3, 1, 4, 1, 5]})
    tables.write(tmp_path / f"t{ending}", table, None, {})
    pd.testing.assert_frame_equal(sgcjax.read(tmp_path / f"t{ending}"), table, check_dtype=False)
