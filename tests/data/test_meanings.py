"""Words, undeclared missing codes and detection limits."""

import numpy as np
import pandas as pd
import pytest
from file_helpers import saved, with_notes

from sgcjax._errors import InputError
from sgcjax._messages import worded
from sgcjax.data.censoring import ABOVE, BELOW, EXACT
from sgcjax.data.encode import encode
from sgcjax.data.missing_codes import undeclared_codes
from sgcjax.data.new_rows import own_steps, read_steps
from sgcjax.data.words import is_non_answer

RNG = np.random.default_rng(0)
AGE = RNG.integers(18, 86, 400)
LIKERT = RNG.integers(1, 6, 400)
LAB = RNG.lognormal(size=400).round(2)


def encoded(x, **options):
    frame = pd.DataFrame({"x": x, "y": np.random.default_rng(1).normal(size=len(x))})
    table, notes = with_notes(encode, frame, **options)
    return table.columns[0], notes


@pytest.mark.parametrize(
    "scale",
    [
        "Unchecked, Checked",
        "Not selected, Selected",
        "disagree, agree",
        "Incorrect, Correct",
        "Undetected, Detected",
        "Not detected, Detected",
        "-ve, +ve",
        "Nej, Ja",
        "Nie, Tak",
        "Ne, Ano",
        "Нет, Да",
        "Hayır, Evet",
        "Όχι, Ναι",
        "いいえ, はい",
        "Tidak, Ya",
        "Nem, Igen",
        "Poor, Good",
        "Strongly Disagree, Disagree, Neither agree nor disagree, Agree, Strongly Agree",
        "strongly_disagree, somewhat_disagree, somewhat_agree, strongly_agree",
        "Disagree strongly, Disagree a little, Neutral, Agree a little, Agree strongly",
        "Very dissatisfied, Dissatisfied, Neutral, Satisfied, Very satisfied",
        "Never, Rarely, Sometimes, Often, Always",
        "Not at all, Several days, More than half the days, Nearly every day",
        "None of the time, Some of the time, Most of the time, All of the time",
        "Poor, Fair, Good, Very good, Excellent",
        "none, mild, moderate, severe",
        "Low, Medium, High",
    ],
)
def test_words_take_their_usual_order(scale):
    words = scale.split(", ")
    column, notes = encoded(sorted(words) * 5)
    assert (column.values.tolist(), column.alphabetical, notes) == (words, False, {})


@pytest.mark.parametrize(
    "words", ["never, often, blue", "rarely, seldom, often", "yes, no, maybe", "poor, good, often"]
)
def test_words_of_no_single_scale_are_refused(words):
    with pytest.raises(InputError, match="no known order"):
        encoded(words.split(", ") * 5, columns=["x", "y"], covariates=None)


def test_only_two_words_with_no_known_order_are_alphabetical():
    assert encoded(["Male", "female"] * 5, covariates=None)[0].alphabetical
    assert encoded(["left", "right"] * 5, covariates=None)[0].alphabetical
    assert not encoded(["male", "female"] * 5, levels={"x": ["male", "female"]})[0].alphabetical
    assert not encoded([0, 1] * 5)[0].alphabetical


def test_non_answers_are_recognised_within_a_label():
    labels = ["-9. Refused", "DK/NA", "Not ascertained", "Don’t know (VOL.)", "N/A", "98 = Missing"]
    assert all(map(is_non_answer, labels))
    answers = ["Missing teeth", "Refused surgery", "None", "No", "Unknown primary", "Nap daily"]
    assert not any(map(is_non_answer, answers))


def test_a_non_answer_among_words_gets_the_setting_to_paste():
    cells = ["Yes", "No", "Don't know"] * 5
    with pytest.raises(InputError, match=r"""missing=\{'x': \["Don't know"\]\}"""):
        encoded(cells)
    assert encoded(cells, missing="don't know")[0].values.tolist() == ["No", "Yes"]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGE, [-99]),
        (AGE, [99]),
        (AGE, [-9, 999]),
        (LIKERT, [9]),
        (LIKERT, [-9, -8, -1]),
        (LIKERT, [77, 88, 99]),
        (LIKERT % 2, [-9]),
        (LIKERT % 2 + 1, [7, 9]),
        (LAB, [-9]),
        (LAB.astype(np.float32), [999.9]),
        (RNG.normal(size=400), [-99, -9]),
    ],
)
def test_codes_that_stand_apart_are_warned_of(values, codes):
    cells = np.append(values, np.repeat(codes, 3)).astype(values.dtype)
    note = encoded(cells)[1]["undeclared_codes"]
    assert f"missing={ {'x': codes} }" in note
    assert f"--missing {codes[0]}" in worded(note, "command line")
    assert encoded(cells, missing={"x": codes})[1] == {}


@pytest.mark.parametrize(
    "values",
    [
        np.minimum(AGE + 25, 99),
        np.minimum(RNG.poisson(4, 400), 9),
        np.minimum(LAB * 20, 99),
        np.maximum(RNG.normal(0, 5, 400).round(), -9),
        RNG.choice([-1, 1], 400),
        RNG.choice([-9, 0, 9], 400),
        RNG.choice([0, 1, 2, 3, 7], 400),
        RNG.choice([0, 1, 3, 9], 400),
        RNG.choice([1, 5, 10, 25, 50, 75, 90, 99], 400),
        np.append(AGE, 999),
    ],
)
def test_top_codes_and_smooth_tails_are_not(values):
    assert "undeclared_codes" not in encoded(values)[1]


def test_random_top_coded_columns_are_seldom_warned_of():
    rng = np.random.default_rng(2)
    columns = np.minimum(rng.lognormal(3.5, 0.7, (500, 300)).round(), 99)
    assert sum(bool(undeclared_codes(*np.unique(x, return_counts=True))) for x in columns) <= 5


def censored(low="<0.4", high=">5"):
    return np.where(LAB < 0.4, low, np.where(LAB > 5, high, LAB.astype(str)))


@pytest.mark.parametrize(("low", "high"), [("<0.4", ">5"), ("< 0,40", "> 5.0"), ("<LOD", "≥5.01")])
def test_limits_rank_as_the_values_that_they_hide(low, high):
    column, notes = encoded(censored(low, high))
    expected = encoded(np.where(LAB < 0.4, 0, np.where(LAB > 5, 6, LAB)))[0]
    assert (column.kind, list(notes)) == ("bounded", ["detection_limit"])
    np.testing.assert_array_equal(column.codes, expected.codes)
    steps = read_steps(pd.DataFrame({"x": censored(low, high)}), [column])
    np.testing.assert_array_equal(steps, own_steps([column]))


def test_limits_that_vary_are_tied_if_all_lie_beyond_the_measurements():
    column, _ = encoded(["<0.1", "<0.4", 0.4, 0.7, 2.5, 1.1])
    assert (column.kind, column.values.tolist()) == ("truncated", [0.05, 0.4, 0.7, 1.1, 2.5])
    assert not column.censored


@pytest.mark.parametrize(
    ("cells", "sides"),
    [
        (["<0.1", "<0.4", 0.2, 0.7], [BELOW, BELOW, EXACT, EXACT]),
        (["≤0.4", 0.4, 0.7], [BELOW, EXACT, EXACT]),
        ([">2", 0.4, 2.5], [ABOVE, EXACT, EXACT]),
    ],
)
def test_a_limit_among_the_measurements_censors_its_cell(cells, sides):
    column, notes = encoded(cells)
    assert column.censoring.tolist() == sides
    assert column.values[column.codes].tolist() == [float(str(x).strip("<≤>")) for x in cells]
    assert "censored at its own limit" in str(notes["detection_limit"])
    assert "ranked as tied" not in str(notes["detection_limit"])


def test_a_column_that_is_mostly_below_its_limit_with_decimal_commas(tmp_path):
    cells = ["<0,4"] * 20 + ["0,5", "12,25", "3,5", "1,75"]
    path = saved(tmp_path, "x;y\n" + "".join(f"{x};{k % 7}\n" for k, x in enumerate(cells)))
    column = with_notes(encode, path)[0].columns[0]
    assert column.values.tolist() == [0.2, 0.5, 1.75, 3.5, 12.25]
