import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcjax import SGCWarning
from sgcjax._errors import InputError
from sgcjax.data import limits
from sgcjax.data.column import MISSING
from sgcjax.data.encode import encode
from sgcjax.data.frames import as_frame
from sgcjax.data.values import UNSEEN, distinct, match, objects

BINARY = np.array([0, 1, 1, 0, 1, 0, 0, 1, 1, 1, 0, 0])
ORDINAL = np.array([0, 1, 2, 2, 1, 0, 0, 1, 2, 1, 1, 0])


def table(x):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": x, "y": rng.normal(size=len(x)), "z": rng.normal(size=len(x))})


def column(x, kind=None, **options):
    return encode(table(x), {"x": kind}, **options).columns[0]


@pytest.mark.parametrize(
    "values",
    [
        (1, 2),
        (-1, 1),
        (0.5, 7.0),
        (False, True),
        ("no", "yes"),
        ("FALSE", "TRUE"),
        ("female", "male"),
        ("low", "high"),
        ("control", "case"),
        ("non-smoker", "current"),
        ("-", "+"),
        (2**62, 2**62 + 1),
    ],
)
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_any_binary_coding_gives_the_same_codes(values, dtype):
    found = column(pd.Series([values[i] for i in BINARY], dtype=dtype))
    assert found.kind == "binary"
    assert found.codes.tolist() == BINARY.tolist()
    assert [(v, type(v)) for v in found.values.tolist()] == [(v, type(v)) for v in values]


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ((1, 5, 9), "Int64"),
        ((1, 5, 9), "UInt8"),
        ((1, 5, 9), "int64[pyarrow]"),
        ((1, 5, 9), "Sparse[float]"),
        ((-1.5, 0.0, 2.0), "Float32"),
        ((-1.5, 0.0, 2.0), "float16"),
        ((-1.5, 0.0, 2.0), "double[pyarrow]"),
        (("2", "10", " 1e2 "), "string"),
        (("2", "10", "100"), pd.ArrowDtype(pa.string())),
        ((Decimal("0.1"), 2, "3.5"), object),
        (("b", "c", "a"), pd.CategoricalDtype(["unused", "b", "c", "spare", "a"], ordered=True)),
        ((3, 2, 1), pd.CategoricalDtype([3, 2, 1], ordered=True)),
        (("aa", "Aa", "AA"), pd.CategoricalDtype(["aa", "Aa", "AA"], ordered=True)),
    ],
)
def test_any_ordinal_coding_gives_the_same_codes(values, dtype):
    found = column(pd.Series([values[i] for i in ORDINAL] + [None], dtype=dtype))
    assert found.kind == "ordinal"
    assert found.codes.tolist() == [*ORDINAL, MISSING]
    assert found.counts.tolist() == [4, 5, 3]


@given(
    st.lists(st.sampled_from([-0.0, 0.0, 1.0, np.nan]) | st.floats(), min_size=1),
    st.sampled_from([1, 3000]),
)
def test_ranks_by_sorting_and_by_hashing_are_numpys(numbers, repeats):
    numbers = np.tile(numbers, repeats)
    found, codes = distinct(pd.Series(numbers))
    assert codes.dtype == np.int32
    np.testing.assert_array_equal(found, np.unique(numbers[~np.isnan(numbers)]))
    np.testing.assert_array_equal(np.append(found, np.nan)[codes], numbers)


def test_text_is_cleaned_and_shown_in_its_commonest_spelling():
    found = column([" yes", "Yes", "Yes ", "NO", "No", "No", "N/A", ".", "", "na"])
    assert found.values.tolist() == ["No", "Yes"]
    assert found.codes.tolist() == [1, 1, 1, 0, 0, 0, -1, -1, -1, -1]


def test_match_prefers_exact_levels():
    cells = objects(["Aa", "AA ", "aA", "NA", "n/a", "OTHER", "9", "new"])
    places = match(cells, ["Aa", "AA", "NA", "other"], [9])
    assert places.tolist() == [0, 1, UNSEEN, 2, MISSING, 3, MISSING, UNSEEN]


def test_levels_give_the_order():
    found = column(
        ["Mild", "none", "SEVERE ", "mild", "?"],
        levels={"x": ["none", "mild", "moderate", "severe"]},
        missing=["?"],
    )
    assert found.values.tolist() == ["none", "mild", "severe"]
    assert found.codes.tolist() == [1, 0, 2, 1, MISSING]
    assert column(ORDINAL, levels={"x": [2, 1, 0]}).codes.tolist() == (2 - ORDINAL).tolist()


@pytest.mark.parametrize("missing", [[7, 9], ["7", 9.0], {"x": np.array([7, 9])}, range(7, 10)])
@pytest.mark.parametrize("dtype", ["int8", float, str])
def test_declared_missing_codes(missing, dtype):
    found = column(pd.Series([1, 2, 7, 9, 2]).astype(dtype), missing=missing)
    assert found.codes.tolist() == [0, 1, MISSING, MISSING, 1]
    assert found.missing_codes


def test_missing_code_is_found_in_float32():
    found = column(np.float32([0.1, -99.9, 0.3, 0.2]), missing=-99.9)
    assert found.codes.tolist() == [0, MISSING, 2, 1]


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.to_numpy,
        lambda frame: frame.to_numpy().tolist(),
        lambda frame: frame.to_numpy().astype(">f8"),
        lambda frame: frame.to_records(index=False),
        lambda frame: frame.to_dict("list"),
        lambda frame: np.ma.masked_equal(frame.fillna(9).to_numpy(), 9),
        lambda frame: frame.set_index(np.zeros(len(frame))),
        lambda frame: frame.set_axis(pd.MultiIndex.from_product([["a"], list("xyz")]), axis=1),
        pa.Table.from_pandas,
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
    ],
)
def test_every_kind_of_table_gives_the_same_codes(convert):
    frame = table([*ORDINAL, np.nan])
    for found, expected in zip(encode(convert(frame)).columns, encode(frame).columns, strict=True):
        assert found.kind == expected.kind
        assert found.codes.tolist() == expected.codes.tolist()


def test_polars_and_arrow_keep_their_level_order():
    order = ["low", "mid", "high"]
    frame = table(pd.Categorical.from_codes(ORDINAL, order, ordered=True))
    arrow = pa.Table.from_pandas(frame)
    polars = pl.from_pandas(frame).with_columns(pl.col("x").cast(pl.String).cast(pl.Enum(order)))
    for other in arrow, polars, arrow.to_pandas(types_mapper=pd.ArrowDtype):
        assert encode(other).columns[0].values.tolist() == order


@pytest.mark.parametrize("values", [[3, 1, 2, 1], [3, None, 2, 1], [2**100, 1, 2, 1]])
def test_polars_integers_of_128_bits(values):
    frame = pl.DataFrame({"x": pl.Series(values, dtype=pl.Int128), "y": [0.5, 2.0, 1.0, 4.0]})
    column = encode(frame).columns[0]
    read = [None if code == MISSING else column.values[code] for code in column.codes]
    assert read == values


@pytest.mark.parametrize("base", [pd.DataFrame, pl.DataFrame])
def test_a_subclass_of_a_data_frame_keeps_its_names_and_values(base):
    frame = table(ORDINAL)
    study = type("Study", (base,), {"__module__": "study"})(frame.to_dict("list"))
    assert as_frame(study).to_dict("list") == frame.to_dict("list")


def test_types_columns_and_labels():
    frame = table(ORDINAL).assign(note="free text")
    frame.attrs["labels"] = {"x": "Pain"}
    before = frame.copy()
    for types in {"y": "ordinal"}, pd.Series({"y": " Ordinal"}), ["ordinal", None]:
        y, x = encode(frame, types, columns=["y", "x"]).columns
        assert (y.name, y.kind, y.declared, y.label) == ("y", "ordinal", True, None)
        assert (x.name, x.kind, x.declared, x.label) == ("x", "ordinal", False, "Pain")
    assert frame.equals(before)
    assert frame.attrs == before.attrs


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (list("abcabc"), {}, r"'x' has 3 values.*levels=\{'x': \['a', 'b', 'c'\]\}.*columns="),
        (pd.Categorical([1, 2, 3, 1]), {}, "'x' has 3 values with no known order"),
        (["yes", "no"] * 9 + ["yse"], {}, "'yse' in the row with index 18 only"),
        ([f"P{i}" for i in range(20)], {}, "'x'.*row identifier"),
        (["0.4", "1.2", "~0.1", "3"], {}, "'x' has '~0.1' in the row with index 2"),
        (pd.date_range("2020", periods=4), {}, "'x' holds dates"),
        (pd.period_range("2020", periods=4), {}, "'x' holds dates"),
        ([datetime.date(2020, 1, day) for day in (1, 2, 1)], {}, "'x' holds dates"),
        (["2020-01-01", "2020-01-02", "2021-03-04"], {}, "'x' holds dates"),
        ([1.0, -np.inf, 2.0], {}, "'x' has -inf in the row with index 1"),
        ([1j, 2j, 3j], {}, "'x' holds complex"),
        ([[1], [2], [3]], {}, "'x' holds lists"),
        (ORDINAL, {"types": {"x": "binary"}}, "'x' cannot be binary: it has 3"),
        (BINARY, {"types": {"x": "bounded"}}, "'x' cannot be bounded"),
        (list("aab"), {"types": {"x": "continuous"}}, "'x' cannot be continuous"),
        (ORDINAL, {"types": {"X": "binary"}}, "Unknown name in types: 'X'. Did you mean 'x'"),
        (ORDINAL, {"types": {"x": "ord"}}, "Unknown type 'ord' for column 'x'.*'ordinal'"),
        (ORDINAL, {"types": ["ordinal"]}, "1 types for 3 columns"),
        (ORDINAL, {"types": "ordinal"}, "types must be a mapping"),
        (ORDINAL, {"columns": ["x", "w"]}, "Unknown name in columns: 'w'"),
        (ORDINAL, {"columns": ["x", "x"]}, "'x' is repeated"),
        (ORDINAL, {"columns": "x"}, "at least 2 columns"),
        (ORDINAL, {"levels": {"x": [0, 1]}}, "'x' has 2 in .* not among its levels"),
        (ORDINAL, {"levels": {"x": [0, 1, 1, 2]}}, "repeat 1"),
        (ORDINAL, {"levels": {"x": {0, 1, 2}}}, "must be a list"),
        (ORDINAL, {"missing": {"w": 9}}, "Unknown name in missing"),
        ([1, 2], {}, "at least 3 rows"),
        (np.arange(5001) / 7, {"types": {"x": "ordinal"}}, "limit is 5,000 levels"),
    ],
)
def test_bad_input_is_named(x, options, message):
    asked = {"columns": ["x", "y", "z"], "covariates": None}
    with pytest.raises(InputError, match=message):
        encode(table(x), **asked | options)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame(np.eye(3), columns=list("aab")), "Repeated column names: 'a'"),
        (np.arange(5), "1-D"),
        (None, "Give a DataFrame"),
        (np.broadcast_to(0.0, (limits.MAX_ROWS + 1, 2)), "limit is 10,000,000"),
        (np.broadcast_to(0.0, (3, limits.MAX_COLUMNS + 1)), "limit is 5,000"),
        (np.broadcast_to(0.0, (1_000_000, 2001)), "limit is 2,000,000,000"),
    ],
)
def test_bad_tables_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        encode(given)


def test_constant_and_empty_columns_share_one_warning():
    frame = table(ORDINAL).assign(same=1, text="a", empty=None, coded=np.where(BINARY, 9, 1))
    with pytest.warns(SGCWarning, match="'same', 'text', 'empty', 'coded'") as caught:
        found = encode(frame, {"same": "binary"}, missing={"coded": 9})
    assert len(caught) == 1
    assert found.names == ["x", "y", "z"]
    assert found.left_out == ("same", "text", "empty", "coded")


def test_declared_mass_that_is_absent_falls_back():
    frame = table([0, 0, 0, 1.5, 2.5, 3.5, 4.5, 5.5])
    with pytest.warns(SGCWarning, match="'x'.*'y'.*'z'") as caught:
        found = encode(frame, ["bounded", "truncated", "capped"])
    assert len(caught) == 1
    assert [c.kind for c in found.columns] == ["truncated", "continuous", "continuous"]


def test_declared_types_are_kept_and_only_heavy_ties_are_warned_of():
    latent = np.random.default_rng(1).normal(size=2000)
    assert column(np.round(3 * latent), "continuous").kind == "continuous"
    assert column(BINARY, "ordinal").kind == "ordinal"
    with pytest.warns(SGCWarning, match="Heavy ties in 'x'"):
        assert column(np.round(latent), "continuous").kind == "continuous"


def test_reading_and_encoding_import_nothing_heavy(tmp_path):
    table(ORDINAL).to_csv(tmp_path / "a.csv")
    script = (
        "import sys; from sgcjax.data.encode import encode; encode(sys.argv[1]); "
        "print(*{'jax', 'scipy', 'pyreadstat', 'openpyxl', 'polars'} & set(sys.modules))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.csv"])
    assert not loaded.split()


def test_missing_codes_in_a_series_go_by_name():
    table = pd.DataFrame({"a": [1, 2, 3, 9] * 5, "b": [9, 7, 8, 9] * 5})
    a, b = encode(table, missing=pd.Series({"a": 9})).columns
    assert (a.values.tolist(), b.values.tolist()) == ([1, 2, 3], [7, 8, 9])


def test_a_repeated_name_matters_only_if_it_is_used():
    frame = table(ORDINAL).assign(u=1, v=2).set_axis(["x", "y", "z", "u", "u"], axis=1)
    assert encode(frame, columns=["x", "y"]).names == ["x", "y"]
    for options in {"columns": ["x", "u"]}, {"columns": ["x", "y"], "weights": "u"}:
        with pytest.raises(InputError, match="Repeated column names: 'u'"):
            encode(frame, **options)
