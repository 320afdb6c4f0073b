"""Value labels, members, dates and bytes of SAS, SPSS and Stata files, and Parquet's categories."""

import datetime

import pandas as pd
import pyreadstat
import pytest
from file_helpers import saved, with_notes

from sgcjax import read
from sgcjax._errors import InputError
from sgcjax.data.encode import encode
from sgcjax.output import tables

Y = [0.3, 1.2, -0.7, 2.2, 0.1, -1.5]


def labelled(folder, labels, **options):
    frame = pd.DataFrame({"x": (list(labels) * 3)[:6], "y": Y})
    pyreadstat.write_sav(frame, folder / "a.sav", variable_value_labels={"x": labels})
    table, notes = with_notes(encode, folder / "a.sav", **options)
    return table.columns[0].values.tolist(), list(notes)


@pytest.mark.parametrize(
    ("labels", "levels", "codes"),
    [
        ({"10": "Old", "9": "Young"}, ["Young", "Old"], []),
        ({"J": "Ja", "N": "Nein"}, ["Nein", "Ja"], []),
        ({"H": "High", "L": "Low", "M": "Medium"}, ["Low", "Medium", "High"], []),
        ({"a": "York", "b": "Ayr", "c": "Cork"}, ["York", "Ayr", "Cork"], ["nominal_codes"]),
        ({1: "low", 2: ".", 3: "null"}, ["low", ". (2)", "null (3)"], []),
        ({1: "low", 2: "high", 9: "NA"}, ["low", "high"], ["read_as_gaps"]),
        ({-9: "-9. Refused", 1: "1. Yes"}, ["-9. Refused", "1. Yes"], ["non_answers"]),
        ({10000001: "Other", 10000002: "Other"}, ["Other (10000001)", "Other (10000002)"], []),
    ],
)
def test_every_code_keeps_its_place(tmp_path, labels, levels, codes):
    assert labelled(tmp_path, labels) == (levels, codes)


@pytest.mark.parametrize("missing", [9, "9", "Refused"])
def test_a_missing_code_spares_a_label_that_spells_it(tmp_path, missing):
    labels = {1: "3", 2: "6", 3: "9", 9: "Refused"}
    assert labelled(tmp_path, labels, missing=missing) == (["3", "6", "9"], [])


def test_a_labelled_top_code_is_no_missing_code(tmp_path):
    frame = pd.DataFrame({"x": [1, 2, 3, 4, 99, 99], "y": Y})
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"x": {99: "Countless"}})
    assert with_notes(encode, tmp_path / "a.sav")[1] == {}


@pytest.mark.parametrize("version", [5, 8])
def test_members_of_a_transport_file(tmp_path, version):
    members = {"FIRST": pd.DataFrame({"A": Y, "B": Y}), "SECOND": pd.DataFrame({"C": Y[:5]})}
    parts = []
    for name, frame in members.items():
        pyreadstat.write_xport(
            frame, tmp_path / "a.xpt", table_name=name, file_format_version=version
        )
        parts.append((tmp_path / "a.xpt").read_bytes())
    path = saved(tmp_path, parts[0] + parts[1][240:], "a.xpt")
    frame, notes = with_notes(read, path)
    pd.testing.assert_frame_equal(frame, members["FIRST"])
    assert "'FIRST', 'SECOND'" in notes["several_tables"]
    for wanted in "SECOND", 2:
        pd.testing.assert_frame_equal(read(path, sheet=wanted), members["SECOND"])
    with pytest.raises(InputError, match="no member 3"):
        read(path, sheet=3)


@pytest.mark.parametrize(
    ("ending", "style", "day"),
    [
        ("dta", "%td", 21_915),
        ("dta", "%tc", 21_915 * 86_400_000),
        ("sav", "DATE11", 13_797_216_000),
        ("xpt", "DATE9", 21_915),
    ],
)
def test_a_bad_date_costs_its_cell(tmp_path, ending, style, day):
    path = tmp_path / f"a.{ending}"
    frame = pd.DataFrame({"y": Y[:3], "seen": [day, day * 1e4, None]})
    write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    write(frame, path, variable_format={"seen": style})
    found, notes = with_notes(read, path)
    assert found["seen"].tolist() == [datetime.datetime(2020, 1, 1), pd.NaT, pd.NaT]
    assert "in row 2," in notes["bad_dates"]
    assert read(path, columns="y")["y"].tolist() == Y[:3]


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_a_bad_byte_costs_only_its_cell(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    frame = pd.DataFrame({"y": Y[:3], "town": ["Köln", "cafQ ok", "Łódź"]})
    getattr(pyreadstat, f"write_{ending}")(frame, path, column_labels={"y": "Größe"})
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xe9"))
    found, notes = with_notes(read, path)
    assert found["town"].fillna("gap").tolist() == ["Köln", "gap", "Łódź"]
    assert (found.attrs["labels"], list(notes)) == ({"y": "Größe"}, ["bad_bytes"])
    for spelling in "latin-1", "latin_1", "L1", "iso8859_15":
        assert read(path, encoding=spelling)["town"][1] == "café ok"


def test_a_bad_byte_in_a_text_file_spoils_no_other_cell(tmp_path):
    content = "größe,town\n1,Köln\n2,cafQ\n3,Łódź\n".encode().replace(b"Q", b"\xe9")
    frame, notes = with_notes(read, saved(tmp_path, content))
    assert frame.set_index("größe")["town"].tolist() == ["Köln", "caf\ufffd", "Łódź"]
    assert "line 3" in notes["bad_bytes"]


def test_the_content_tells_the_format(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"y": Y}), tmp_path / "a.dta")
    assert read(tmp_path / "a.dta")["y"].tolist() == Y


def test_numeric_categories_in_parquet_keep_their_order_or_are_warned_of(tmp_path):
    path = tmp_path / "a.parquet"
    frame = pd.DataFrame({"x": pd.Categorical([1, 2, 3] * 2, [3, 1, 2], ordered=True), "y": Y})
    tables.write(path, frame, None, {})
    assert encode(path).columns[0].values.tolist() == [3, 1, 2]
    frame.to_parquet(path)
    assert list(with_notes(encode, path)[1]) == ["order_lost"]
    assert encode(path, levels={"x": [3, 1, 2]}).columns[0].values.tolist() == [3, 1, 2]
    frame.assign(x=frame["x"].cat.as_unordered()).to_parquet(path)
    assert list(with_notes(encode, path)[1]) == ["nominal_codes"]


@pytest.mark.parametrize("names", [["a", "b"], [0, 1], [("a", "x"), ("a", "y")]])
def test_parquet_gives_back_names_and_the_index(tmp_path, names):
    frame = pd.DataFrame([[1.5, 2.5], [3.5, 0.5]], index=["p", "q"], columns=pd.Index(names))
    frame.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read(tmp_path / "a.parquet"), frame)
    pd.testing.assert_frame_equal(read(tmp_path / "a.parquet", columns=names[1:]), frame[names[1:]])
