import numpy as np
import pandas as pd
import pytest

from sgcjax import SGCError, SGCWarning
from sgcjax.data.encode import encode
from sgcjax.data.filling import filled
from sgcjax.data.new_rows import own_steps, read_steps

GRADES = pd.CategoricalDtype(["low", "mid", "high", "top"], ordered=True)
TABLE = pd.DataFrame(
    {
        "x": [0.1, 0.7, 0.3, 0.2, -9],
        "count": [0, 2, 2, 5, 0],
        "flag": [0, 1, 1, 0, 0],
        "answer": ["no", "yes", "no", None, "yes"],
        "grade": pd.Series(["low", "high", "top", "low", "high"], dtype=GRADES),
    }
)
TYPES = {"x": "continuous", "count": "ordinal", "flag": "binary"}
COLUMNS = {column.name: column for column in encode(TABLE, TYPES, missing=[-9]).columns}


def steps(name, cells):
    return read_steps(pd.DataFrame({name: cells}), [COLUMNS[name]])[:, 0].tolist()


def test_fitted_rows_read_back_as_they_were_fitted():
    columns = list(COLUMNS.values())
    np.testing.assert_array_equal(read_steps(TABLE.iloc[:, ::-1], columns), own_steps(columns))


def test_numbers_fall_at_between_or_beyond_the_fitted_values():
    assert steps("x", [-5, 0.1, 0.15, 0.7, 1e300, np.nan, -9]) == [1, 2, 3, 8, 9, 0, 0]
    assert steps("x", np.float32([0.1, 0.7])) == [2, 8]
    assert steps("x", ["0.1", " NA", None, 0.7]) == [2, 0, 0, 8]
    assert steps("flag", pd.array([True, None, False])) == [4, 0, 2]


def test_text_is_matched_as_in_the_fit():
    assert steps("answer", [" YES", "no", "n/a", None]) == [4, 2, 0, 0]
    assert steps("answer", [np.nan, np.nan]) == [0, 0]


def test_an_unseen_level_with_a_place_in_the_order_is_warned_of():
    with pytest.warns(SGCWarning, match="never saw: 1, 7 in 'count'"):
        assert steps("count", [1, 2, 7]) == [3, 4, 7]
    with pytest.warns(SGCWarning, match="'mid' in 'grade'"):
        assert steps("grade", pd.Series(["mid", "top"], dtype=GRADES)) == [3, 6]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("answer", "maybe"), ("grade", "mid"), ("flag", 2), ("x", "about 0.1"), ("x", np.inf)],
)
def test_a_cell_with_no_place_is_named(name, cell):
    with pytest.raises(SGCError, match=f"Column '{name}' has '?{cell}"):
        steps(name, [cell])


def test_a_new_cell_can_give_only_a_limit():
    # With four values there are ten exact steps, then ten for "above" and ten for "below".
    assert steps("x", ["0.25", ">0.25", "<0.25"]) == [5, 15, 25]


def test_an_absent_column_is_named():
    with pytest.raises(SGCError, match="lack the model's columns 'x', 'grade'"):
        read_steps(TABLE.drop(columns=["x", "grade"]), list(COLUMNS.values()))


@pytest.mark.parametrize(
    ("name", "cells", "value", "dtype"),
    [
        ("x", pd.Series([0.5, None], dtype="float32"), np.float32(0.2), None),
        ("x", pd.Series([0.5, None], dtype="double[pyarrow]"), 0.2, None),
        ("x", pd.Series([1, -9]), 0.2, float),
        ("x", pd.Series([1, None], dtype="Int64"), 0.2, "Float64"),
        ("count", pd.Series([0, -9], dtype="int8"), 2, None),
        ("count", pd.Series([0, None], dtype="UInt8"), 2, None),
        ("count", pd.Series(["0", "NA"], dtype="string"), "2", None),
        ("count", pd.Series([0, None], dtype=pd.CategoricalDtype([2, 0])), 2, None),
        ("flag", pd.Series([False, None], dtype="boolean"), True, None),
        ("answer", pd.Series(["no", None], dtype=object), "yes", None),
        ("answer", pd.Series(["No", None], dtype=pd.CategoricalDtype(["No", "Yes"])), "Yes", None),
        ("answer", pd.Series(["no", None], dtype="category"), "yes", "category"),
        ("answer", pd.Series([np.nan, np.nan]), "yes", object),
        ("grade", pd.Series(["mid", None], dtype=GRADES), "high", None),
    ],
)
def test_filling_keeps_a_dtype_that_can_hold_the_value(name, cells, value, dtype):
    frame = pd.DataFrame({name: cells})
    result = filled(frame, [COLUMNS[name]], np.array([[False], [True]]), np.array([[0], [1]]))[name]
    assert result.dtype == (dtype or cells.dtype)
    assert result[1] == value
    assert pd.isna(cells[0]) or result[0] == cells[0]
    pd.testing.assert_series_equal(frame[name], cells, check_names=False)
