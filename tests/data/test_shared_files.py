"""The files in ../shared/inputs are read rightly, and clean tables give no false warning."""

import numpy as np
import pandas as pd
import pytest
from file_helpers import with_notes
from shared_data import shared

from sgcjax import read
from sgcjax._errors import InputError
from sgcjax.data.encode import encode

AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def encoded(name, **options):
    table, notes = with_notes(encode, shared(f"inputs/{name}"), **options)
    return dict(zip(table.names, table.columns, strict=True)), notes


@pytest.mark.parametrize(
    ("name", "names", "rows", "codes"),
    [
        ("stray_quote.tsv", "a b note", 4, {"stray_quotes"}),
        ("ditto_marks.csv", "a b site", 5, {"stray_quotes"}),
        ("summary_rows.csv", "id a b", 3, {"summary_rows"}),
        ("preamble.csv", "age x", 3, {"skipped_rows"}),
        ("merged_header.xlsx", "ID Age crp hb na k", 300, {"header_rows"}),
        ("three_header_rows.csv", "Q1 Q2 Q3", 300, {"header_rows"}),
        ("merged_rows.xlsx", "dose x y", 200, {"merged_cells"}),
        ("answers_and_summary.xlsx", "q1 q2 q3", 300, {"several_tables"}),
        ("two_members.xpt", "A B", 200, {"several_tables"}),
        ("far_formatted_cell.xlsx", "a b", 50, set()),
    ],
)
def test_the_table_is_whole(name, names, rows, codes):
    frame, notes = with_notes(read, shared(f"inputs/{name}"))
    assert (list(frame), len(frame), set(notes)) == (names.split(), rows, codes)
    assert frame.notna().all(axis=None)


@pytest.mark.parametrize(
    ("name", "mark"), [("thousands_beside_list.tsv", "."), ("thousands_beside_version.csv", ",")]
)
@pytest.mark.filterwarnings("ignore:Column 'race'")
def test_codes_do_not_settle_a_decimal_mark(name, mark):
    with pytest.raises(InputError, match="decimal mark"):
        read(shared(f"inputs/{name}"))
    assert read(shared(f"inputs/{name}"), decimal=mark).iloc[:, 0].tolist() == [
        950,
        1200,
        45000,
        800,
    ]


def test_questions_become_labels():
    columns, _ = encoded("three_header_rows.csv")
    labels = ["How old are you?", "I like it, mostly", "Do you smoke?"]
    assert [column.label for column in columns.values()] == labels


def test_unsaved_formulas():
    with pytest.raises(InputError, match=r"'x' .*row 2 .*no saved value"):
        encoded("unsaved_formulas.xlsx")
    assert encoded("unsaved_formulas.xlsx", columns=["age", "b"])[1] == {}


def test_undeclared_codes():
    missing = {"age": [-99], "lk": [99], "b": [-9]}
    columns, notes = encoded("undeclared_codes.csv")
    assert {name: list(columns[name].missing_codes) for name in missing} == missing
    assert list(notes) == ["read_as_gaps"]
    assert encoded("undeclared_codes.csv", missing=missing)[1] == {}


def test_words():
    columns, _ = encoded("checkbox_words.csv")
    assert columns["Symptoms (choice=Pain)"].values.tolist() == ["Unchecked", "Checked"]
    columns, notes = encoded("agreement_words.csv", columns=["I like it", "Agree?"])
    assert columns["I like it"].values.tolist() == AGREEMENT
    assert (columns["Agree?"].values.tolist(), notes) == (["Disagree", "Agree"], {})


def test_value_labels():
    columns, notes = encoded("value_labels.sav", covariates=None)
    assert columns["mid"].values.tolist() == ["Disagree", ". (2)", "Agree"]
    assert columns["group"].values.tolist() == ["Young", "Old"]
    assert notes["read_as_gaps"].columns == ("item",)


def test_a_bad_date_costs_its_cell():
    frame, notes = with_notes(read, shared("inputs/date_out_of_range.dta"))
    assert frame.isna().sum().tolist() == [0, 0, 1]
    assert set(frame["when"].dropna()) == {pd.Timestamp("1960-01-01") + pd.Timedelta(days=20_000)}
    assert list(notes) == ["bad_dates"]


def test_a_bad_byte_costs_its_cell():
    path = shared("inputs/latin1_byte.sav")
    whole = read(path, encoding="latin-1")
    assert set(whole.iloc[:, -1]) == {"café ok"}
    frame, notes = with_notes(read, path)
    assert frame.iloc[:, :-1].equals(whole.iloc[:, :-1])
    assert "encoding" in notes["bad_bytes"]


def test_an_unused_repeated_name():
    columns, notes = encoded("unused_repeated_name.csv", columns=["age", "x", "lk", "b"])
    assert (list(columns), notes) == (["age", "x", "lk", "b"], {})


def test_a_detection_limit():
    columns, notes = encoded("detection_limit.csv")
    below = pd.read_csv(shared("inputs/detection_limit.csv"))["x"] == "<0.4"
    assert (columns["x"].kind, list(notes)) == ("truncated", ["detection_limit"])
    np.testing.assert_array_equal(columns["x"].codes == 0, below)


@pytest.mark.parametrize(
    ("name", "unused"),
    [
        ("public/bfi.csv", []),
        ("public/birthwt.csv", []),
        ("public/holzinger.csv", []),
        ("public/nhefs.csv", ["seqn"]),
        ("public/pbc.csv", ["id"]),
        ("public/rotterdam.csv", ["pid", "size"]),
        ("nhanes/frailty.csv", ["SEQN", "wave"]),
    ],
)
def test_clean_tables_are_read_as_pandas_does_with_no_warning(name, unused):
    path = shared(f"data/{name}")
    frame, expected = read(path), pd.read_csv(path)
    plain = frame.astype(dict.fromkeys(frame.select_dtypes("number"), float))
    pd.testing.assert_frame_equal(plain, expected, check_dtype=False, rtol=1e-14)
    assert with_notes(encode, path, columns=frame.columns.drop(unused))[1] == {}


def test_real_survey_files_are_warned_of_only_for_their_codes():
    # NHANES writes 7 and 9, 77 and 99, and so on, for "refused" and "don't know". HUQ020 has
    # only a 7, which alone could be a value.
    path = shared("data/nhanes/raw/HUQ_F.xpt.gz")
    notes = with_notes(encode, path, columns=["HUQ010", "HUQ020", "HUQ050"])[1]
    assert notes["read_as_gaps"].columns == ("HUQ010", "HUQ050")
    for name in "BIOPRO_F", "CBC_F":
        frame = read(shared(f"data/nhanes/raw/{name}.xpt.gz"))
        assert not {"undeclared_codes", "read_as_gaps"} & set(with_notes(encode, frame)[1])
