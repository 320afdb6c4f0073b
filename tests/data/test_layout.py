"""Which rows of a text file or a sheet are observations, and what their columns are called."""

import csv
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from file_helpers import saved, with_notes, workbook
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sgcjax import read
from sgcjax._errors import InputError
from sgcjax.data.encode import encode

X = [3, 8, 1, 9, 4, 7, 2, 6, 12, 5, 11, 10]
YES_NO = ["Yes", "No", "No"] * 4


def rows(first, separator=","):
    return [
        separator.join(map(str, (label, x, x + 0.5))) for label, x in zip(first, X, strict=True)
    ]


IDS, NUMBERED, GROUPS = rows([f"P{x}" for x in X]), rows(range(101, 113)), rows("AAAABBBBCCCC")


def read_lines(folder, *lines, **options):
    return with_notes(read, saved(folder, "\n".join(lines) + "\n"), **options)


@pytest.mark.parametrize(
    ("lines", "code"),
    [
        (["g,x,y", *IDS, "Mean,6.5,7", "SD,3.6,3.6", "N,12,12"], "summary_rows"),
        (["g,x,y", *NUMBERED, "", "N,12,12", "Mean (all),6.5,7", "Max,12,12.5"], "summary_rows"),
        (["g,x,y", "TOTAL:,78,84", *IDS], "summary_rows"),
        (["g,x,y", *NUMBERED[:5], "Total,25,27", *NUMBERED[5:], "Total,5,5"], "summary_rows"),
        (["g,x,y", *GROUPS[:4], "Total,21,23", *GROUPS[4:], "Total,57,61"], "summary_rows"),
        (["g,x,y", *GROUPS[:4], "A Total,21,23", *GROUPS[4:], "Grand Total,9,9"], "summary_rows"),
        (["g,x,y", *rows(YES_NO), "Average,6.5,7"], "summary_rows"),
        ([",g,x,y", *(f"{k},{row}" for k, row in enumerate([*IDS, "Sum,1,2"]))], "summary_rows"),
        (["Total,78,84", "g,x,y", *IDS], "skipped_rows"),
        (["g,x,y", *IDS[:3], "Machine recalibrated at noon,,", *IDS[3:]], "skipped_rows"),
        (["g,x,y", *NUMBERED[:3], "Tuesday,,", *NUMBERED[3:]], "skipped_rows"),
        (["g,x,y", *IDS[:3], "# paused, then, at noon, resumed", *IDS[3:]], "skipped_rows"),
        (["g,x,y", *IDS, "Note: x, y, and g are, of course, made up"], "skipped_rows"),
        (["g,x,y", *IDS[:6], "g,x,y", *IDS[6:]], "skipped_rows"),
        (["# made by, a machine, today", "g,x,y", *IDS], "skipped_rows"),
        (["# 1,2,3", *["# setting; value"] * 300, "g,x,y", *IDS], "skipped_rows"),
        (["Instrument,X200", "Run,12", "g,x,y", *IDS], "skipped_rows"),
        ([*(f"Setting {k},{k}," for k in range(30)), ",,", "g,x,y", *IDS], "skipped_rows"),
        (["Run,12,Gain", "g,x,y", *IDS], "skipped_rows"),
        (
            ["Plate reader", "Date,2024-03-01,Leeds", "Run,12,Gain", "g,x,y", *NUMBERED],
            "skipped_rows",
        ),
        (["mode=fast,gain=3,site=Leeds", "g,x,y", *IDS], "skipped_rows"),
        (["Operator:,JS,Leeds", "g,x,y", *IDS], "skipped_rows"),
        (['"An unclosed title', "g,x,y", *IDS], "skipped_rows"),
    ],
)
def test_other_rows_are_skipped_and_reported(tmp_path, lines, code):
    frame, notes = read_lines(tmp_path, *lines)
    assert (list(frame), list(notes)) == (["g", "x", "y"], [code])
    assert (frame["x"].tolist(), frame["x"].dtype) == (X, int)
    assert read_lines(tmp_path, *lines, columns="x")[0].equals(frame[["x"]])


@pytest.mark.parametrize(
    "labels",
    [
        ["Good", "Average", "Poor"] * 4,
        ["Good", "Poor", "Average", *["Good", "Poor", "Poor"] * 3],
        ["Average", *["Good", "Poor"] * 5, "Average"],
        ["Partial"] * 6 + ["Total"] * 6,
        ["Total", "Partial"] * 6,
        ["Y", "N"] * 6,
        ["AL", "AK", "AZ", "AR", "CA", "CO", "CT", "DE", "FL", "GA", "SC", "SD"],
        ["Max", *"abcdefghij", "Min"],
        ["Total cholesterol", *"abcdefghij", "Mean pressure"],
        [f"#{x}" for x in X],
        ["#00ff00", "#0000ff", "#ff0000"] * 4,
    ],
)
def test_values_that_are_spelled_like_summaries_stay(tmp_path, labels):
    frame, notes = read_lines(tmp_path, "g,x,y", *rows(labels))
    assert (frame["g"].tolist(), notes) == (labels, {})


def test_subtotals_in_the_second_column(tmp_path):
    lines = [f"{site},{sex},{k}" for site in "ABC" for k, sex in enumerate(["f", "m", "Total"])]
    frame, notes = read_lines(tmp_path, "site,sex,x", *lines)
    assert (frame["sex"].tolist(), list(notes)) == (["f", "m"] * 3, ["summary_rows"])


def test_a_total_that_may_be_a_category_is_kept_and_warned_of(tmp_path):
    frame, notes = read_lines(tmp_path, "g,x,y", *rows(["f", "m", "Mean"] * 4))
    assert frame["x"].tolist() == X
    assert "'Mean' in lines 4, 7, 10, 13 " in notes["possible_totals"]


def test_a_total_with_no_label_is_warned_of(tmp_path):
    frame, notes = read_lines(tmp_path, "g,x,y", *IDS, ",78,84")
    assert (len(frame), notes["possible_totals"].columns) == (13, ("x", "y"))


def test_a_commented_header_and_two_columns_of_data_are_not_a_preamble(tmp_path):
    frame, _ = read_lines(tmp_path, "# by numpy", "#g,x,y", *NUMBERED)
    assert (list(frame), len(frame)) == (["#g", "x", "y"], 12)
    frame, notes = read_lines(tmp_path, "id,x", "a,1", "b,refused", "c,3", "d,4", "e,5")
    assert (list(frame), len(frame), notes) == (["id", "x"], 5, {})


@pytest.mark.parametrize(
    "cells",
    [
        ['"dizzy', "ok", '70" tall', "ok"],
        ['"dizzy', "ok", 'tall"', "ok"],
        ["Leeds", '"', '"', '"'],
        ["ok", "ok", "ok", '"open'],
    ],
)
@pytest.mark.parametrize("layout", ["{}\t{}\t{}", "{2},{0},{1}", "{0};{2};{1}"])
def test_stray_quotes_lose_no_rows(tmp_path, cells, layout):
    lines = [layout.format(k, k * k + 0.5, cell) for k, cell in enumerate(cells)]
    frame, notes = read_lines(tmp_path, layout.format("a", "b", "note"), *lines)
    assert (frame["a"].tolist(), frame["note"].tolist()) == ([0, 1, 2, 3], cells)
    assert list(notes) == ["stray_quotes"]


@settings(max_examples=100)
@given(st.lists(st.text('ab ,;"\n', max_size=12), min_size=3, max_size=8), st.sampled_from(",;\t"))
@example(["", "", ",\n,"], ",")
def test_properly_quoted_text_comes_back(tmp_path_factory, texts, separator):
    texts = [f"x{text}x" for text in texts]
    stream = io.StringIO()
    table = [["a", "note", "b"], *([k, text, k % 2] for k, text in enumerate(texts))]
    csv.writer(stream, delimiter=separator).writerows(table)
    frame = read(saved(tmp_path_factory.getbasetemp(), stream.getvalue()), separator=separator)
    assert frame.to_numpy().tolist() == table[1:]


def test_text_over_two_lines_in_the_middle_column_is_no_stray_quote(tmp_path):
    frame, notes = read_lines(tmp_path, "a,b,c", *['x,"two\nlines",y'] * 4)
    assert (frame["b"].tolist(), notes) == (["two\nlines"] * 4, {})


def test_one_column_beside_row_numbers_and_spaces_within_values(tmp_path):
    assert read_lines(tmp_path, ",x", "0,5", "1,3", "2,9")[0].to_dict("list") == {"x": [5, 3, 9]}
    assert list(read_lines(tmp_path, "a;b", *[f"P {k};Q {k}" for k in range(9)])[0]) == ["a", "b"]


ANSWERS = [f"{x},{a},{b}" for x, a, b in zip(X, YES_NO, YES_NO[::-1], strict=True)]
QUESTIONS = "How old are you?,Do you smoke?,Do you drink?"


@pytest.mark.parametrize(
    ("header", "names", "label"),
    [
        (["Q1,Q2,Q3", QUESTIONS], ["Q1", "Q2", "Q3"], "Do you drink?"),
        (
            ["Q1,Q2,Q3", "Age,Smoker,Drinker", '"{""ImportId"":""1""}",{},{}'],
            ["Q1", "Q2", "Q3"],
            "Drinker",
        ),
        (["ID,Smoker,Drinker", ",Response,Response"], ["ID", "Smoker", "Drinker"], None),
        (["ID,Do you,", ",smoke,drink"], ["ID", "smoke", "drink"], "Do you: drink"),
        (["ID,Before,After", ",smoke,smoke"], ["ID", "Before", "After"], None),
    ],
)
def test_headers_of_several_rows(tmp_path, header, names, label):
    frame, notes = read_lines(tmp_path, *header, *ANSWERS)
    assert (list(frame), frame.iloc[:, 0].tolist(), list(notes)) == (names, X, ["header_rows"])
    assert frame.attrs.get("labels", {}).get(names[2]) == label
    assert read_lines(tmp_path, *header, *ANSWERS, header=1)[0].equals(frame)


def test_surveymonkey_choices_are_named_by_their_text(tmp_path):
    lines = [
        f"{x},{a},{'Tea' * (x % 2)},{'Coffee' * (x > 4)}" for x, a in zip(X, YES_NO, strict=True)
    ]
    frame, _ = read_lines(tmp_path, "Respondent ID,Smoker,Drinks,", ",Response,Tea,Coffee", *lines)
    assert (list(frame), len(frame)) == (["Respondent ID", "Smoker", "Tea", "Coffee"], 12)


def test_a_title_does_not_rename_repeated_names(tmp_path):
    frame, notes = read_lines(tmp_path, "Study,wave two", "g,x,y,y", *(f"{row},1" for row in IDS))
    assert (list(frame), list(notes)) == (["g", "x", "y", "y"], ["skipped_rows"])


def test_groups_tell_repeated_names_apart(tmp_path):
    table = [["ID", "Before", None, "After", None], [None, *"xyxy"], *([x] * 5 for x in X)]
    frame, _ = with_notes(read, workbook(tmp_path, {"S": table}, ["A1:A2", "B1:C1", "D1:E1"]))
    assert list(frame) == ["ID", "Before x", "Before y", "After x", "After y"]


@pytest.mark.parametrize(
    "header",
    [
        ["id,diet,Weight,,", ",,1,2,4"],
        ["id,diet,Weight,Weight,Weight", ",,1,2,4"],
        ["id,diet,Weight,,", ",code,1,2,4"],
    ],
)
def test_numbers_that_divide_a_heading_are_not_a_row(tmp_path, header):
    lines = [f"{x},{x % 2},{x}.5,{x}.25,{x}.75" for x in X]
    frame, notes = read_lines(tmp_path, *header, *lines)
    assert list(frame) == ["id", "diet", "Weight 1", "Weight 2", "Weight 4"]
    assert (frame["id"].tolist(), list(notes)) == (X, ["header_rows"])
    table = [[cell or None for cell in line.split(",")] for line in [*header, *lines]]
    assert with_notes(read, workbook(tmp_path, {"S": table}))[0].equals(frame)


def test_a_first_row_with_gaps_is_data_and_years_above_units_are_names(tmp_path):
    frame, notes = read_lines(tmp_path, "g,x,y", ",1,2", *IDS)
    assert (len(frame), notes) == (13, {})
    frame, _ = read_lines(tmp_path, "g,2019,2020", "name,kg,kg", *IDS)
    assert (list(frame), len(frame)) == (["g", "2019", "2020"], 12)


@pytest.mark.parametrize(
    "names", [[f'"{3 * x}"' for x in X], X, [f'"{x // 2}{".1" * (x % 2)}"' for x in X]]
)
def test_rs_row_numbers_in_any_order_are_not_a_column(tmp_path, names):
    frame, notes = read_lines(tmp_path, '"x" "y"', *rows(names, " "))
    assert (list(frame), frame["x"].tolist(), notes) == (["x", "y"], X, {})


def test_unquoted_numbers_with_no_name_may_be_data(tmp_path):
    with pytest.raises(InputError, match="Name every column"):
        read_lines(tmp_path, "x,y", *rows([3 * x for x in X]))


def test_merged_cells_fill_their_rows_and_no_gaps(tmp_path):
    table = [["dose", "x"], [1, 5], [None, 3], [None, 4], [2, 9], [None, 7], [None, 8]]
    frame, notes = with_notes(read, workbook(tmp_path, {"S": table}, ["A2:A4", "A5:A6"]))
    assert frame["dose"].fillna(0).tolist() == [1, 1, 1, 2, 2, 0]
    assert notes["merged_cells"].columns == ("dose",)


@pytest.mark.parametrize(
    ("values", "expected"),
    [(["<v>2</v>", "<v>0</v>"], [2, 0]), (["<v>0</v>"] * 2, None), (["<v>2</v>", "<v/>"], None)],
)
def test_formulas_are_read_only_by_their_saved_values(tmp_path, values, expected):
    path = workbook(tmp_path, {"S": [["a", "b"], [1, "=A2*2"], [0, "=A3*2"], [5, 3], [7, 1]]})
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for row, value in enumerate(values, 2):
                text = re.sub(rf"(A{row}\*2</f>).*?</c>", rf"\1{value}</c>", text)
            archive.writestr(name, text)
    frame, notes = with_notes(read, path)
    if expected:
        assert (frame["b"].tolist(), notes) == ([*expected, 3, 1], {})
    else:
        assert notes["unsaved_formulas"].columns == ("b",)
        with pytest.raises(InputError, match="no saved value"):
            encode(frame)


@pytest.mark.parametrize(
    ("title", "other"),
    [
        ("Sheet2", [["item", "yes", "no"], ["q1", 4, 8], ["q2", 8, 4], ["q3", 4, 8]]),
        ("Sheet2", [["name", "code", "text"], *([f"q{k % 3 + 1}", k, "x"] for k in range(40))]),
        ("Data dictionary", [["name", "code", "text"], *(["v", k, "x"] for k in range(40))]),
    ],
)
def test_answers_are_chosen_over_codebooks_and_summaries(tmp_path, title, other):
    answers = [["q1", "q2", "q3"], *([a, a, a] for a in YES_NO)]
    frame, notes = with_notes(read, workbook(tmp_path, {title: other, "Sheet1": answers}))
    assert frame["q2"].tolist() == YES_NO
    assert "only 'Sheet1'" in notes["several_tables"]


def test_a_note_far_from_the_table(tmp_path):
    path = workbook(tmp_path, {"S": [["a", "b"], *([x, x % 5] for x in X)]})
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = "checked"
    book.save(path)
    frame, notes = with_notes(read, path)
    pd.testing.assert_frame_equal(frame, pd.DataFrame({"a": X, "b": np.array(X) % 5}))
    assert "row 1048576" in notes["skipped_rows"]
