"""Words, undeclared missing codes and detection limits."""

import numpy as np
import pandas as pd
import pytest
from file_helpers import saved, with_notes

from sgcjax import read
from sgcjax._errors import InputError
from sgcjax._messages import worded
from sgcjax.data.censoring import ABOVE, BELOW, EXACT
from sgcjax.data.encode import encode
from sgcjax.data.missing_codes import undeclared_codes
from sgcjax.data.new_rows import GAP, own_steps, read_covariates, read_steps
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


@pytest.mark.parametrize("answers", [["No", "Yes"], ["Never", "Sometimes", "Often"], [1, 2, 3.5]])
@pytest.mark.parametrize("other", ["Don't know", "Question skipped", "Don't know/Not sure"])
def test_a_non_answer_is_a_gap_unless_it_is_listed(answers, other):
    cells = pd.Series([*answers, other] * 5)
    ordered = pd.Categorical(cells, [*answers, other], ordered=True)
    for given in cells, ordered:
        column, notes = encoded(given)
        assert (column.values.tolist(), column.missing_codes) == (answers, (other,))
        assert f"'x' has {other!r} (5)" in notes["read_as_gaps"]
    listed, notes = encoded(cells, levels={"x": [*answers, other]})
    assert (len(listed.values), notes) == (len(answers) + 1, {})


@pytest.mark.parametrize(
    "scale",
    [
        ["No", "Don't know", "Yes"],
        ["No/Don't know", "Once", "Often"],
        ["Declined", "Stable", "Improved"],
        ["Eaten", "Skipped"],
    ],
)
def test_what_may_be_an_answer_is_ranked(scale):
    column, notes = encoded(pd.Categorical(scale * 5, scale, ordered=True))
    assert (column.values.tolist(), list(notes)) == (scale, ["non_answers"])


def test_a_covariate_keeps_a_non_answer_as_a_category_but_not_as_a_number():
    frame = pd.DataFrame({"y": LAB, "site": np.resize(["a", "b", "Unknown"], 400), "age": AGE})
    frame.loc[:3, "age"] = -99
    table, notes = with_notes(encode, frame, covariates=["site", "age"])
    assert (table.covariates.labels, table.n_unused) == (["site[b]", "site[Unknown]", "age"], 4)
    assert notes["read_as_gaps"].columns == ("age",)
    cells, notes = with_notes(
        read_covariates, frame[3:6].assign(age=[-99, 999, 99]), table.covariates
    )
    np.testing.assert_array_equal(cells[:, 1], [np.nan, np.nan, 99])


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGE, [-99]),
        (AGE, [-9, 999]),
        (LIKERT, [9]),
        (LIKERT, [7, 9]),
        (LIKERT, [-9, -8, -1]),
        (LIKERT, [77, 88, 99]),
        (LIKERT % 2, [-9]),
        (LIKERT % 2 + 1, [7, 9]),
        (LAB, [-9]),
        (LAB.astype(np.float32), [999.9]),
        (RNG.normal(size=400), [-99, 99]),
    ],
)
def test_codes_that_stand_well_apart_are_gaps_unless_they_are_kept(values, codes):
    cells = np.append(values, np.repeat(codes, 3)).astype(values.dtype)
    column, notes = encoded(cells)
    declared, none = encoded(cells, missing={"x": codes})
    assert (column.missing_codes, list(notes), none) == (tuple(codes), ["read_as_gaps"], {})
    np.testing.assert_array_equal(column.codes, declared.codes)
    assert "missing={'x': 'keep-codes'}" in notes["read_as_gaps"]
    kept, notes = encoded(cells, missing="keep-codes")
    assert (kept.codes.min(), "read_as_gaps" in notes) == (0, False)


def test_a_code_that_may_be_real_is_ranked_and_warned_of():
    column, notes = encoded(np.append(AGE, [99] * 3))
    assert column.values[-1] == 99
    assert "missing={'x': [99]}" in notes["undeclared_codes"]
    assert "--missing 99" in worded(notes["undeclared_codes"], "command line")


@pytest.mark.parametrize(
    ("values", "code", "real"),
    [(AGE, -99, 99), (AGE, 999, 110), (LIKERT, 9, 5), (["No", "Yes"] * 9, "Refused", "Yes")],
)
def test_new_rows_may_have_codes_that_the_fit_never_saw(values, code, real):
    rows = pd.DataFrame({"x": [code, real]})
    steps, notes = with_notes(read_steps, rows, [encoded(values)[0]])
    assert (list(steps[:, 0] == GAP), list(notes)) == ([True, False], ["read_as_gaps"])


def test_codes_that_the_fit_kept_are_values_in_new_rows():
    column = encoded(AGE, missing="keep-codes")[0]
    assert read_steps(pd.DataFrame({"x": [-99, 999]}), [column]).min() > GAP


@pytest.mark.parametrize(("scale", "code"), [(20, 99.9), (20, -0.1), (1e8, 99999999)])
def test_a_declared_code_matches_in_a_file_of_single_precision(tmp_path, scale, code):
    cells = np.append(scale * LAB[LAB != 1], [code] * 5).astype(np.float32)
    pd.DataFrame({"x": cells, "y": cells[::-1] % 7}).to_stata(tmp_path / "a.dta", write_index=False)
    widened = read(tmp_path / "a.dta")["x"]
    for given in widened, widened.astype(str) if code % 1 else cells:
        column = encoded(given, missing=[code, "keep-codes"])[0]
        assert np.flatnonzero(column.codes < 0).tolist() == list(range(len(cells) - 5, len(cells)))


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
        np.append(AGE, 99),
        np.repeat([0, 1, 2, 3, 9], [300, 60, 10, 2, 1]),
    ],
)
def test_top_codes_and_smooth_tails_are_not(values):
    assert not {"undeclared_codes", "read_as_gaps"} & set(encoded(values)[1])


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
