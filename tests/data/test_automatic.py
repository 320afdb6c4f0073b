"""The roles that columns get by default: modelled, a covariate, or left out."""

import numpy as np
import pandas as pd
import pytest
from file_helpers import with_notes
from shared_data import shared

from sgcjax import InputError
from sgcjax._messages import worded
from sgcjax.data.encode import encode
from sgcjax.data.terms import rare_coefficients

ROWS = 120
ROW = np.arange(ROWS)
RNG = np.random.default_rng(0)
SEX, SITE = RNG.choice(["female", "male"], ROWS), RNG.choice(["a", "b", "c"], ROWS)
BASE = pd.DataFrame({"y": RNG.normal(size=ROWS), "x": RNG.normal(size=ROWS)})
STUDY = BASE.assign(sex=SEX, site=SITE, smoker=RNG.choice(["no", "yes"], ROWS))


@pytest.mark.parametrize(
    ("options", "covariates", "modelled"),
    [
        ({}, ["sex", "site"], ["y", "x", "smoker"]),
        ({"covariates": ["x", "auto"]}, ["x", "sex", "site"], ["y", "smoker"]),
        ({"covariates": ["x"]}, ["x", "site"], ["y", "sex", "smoker"]),
        ({"columns": ["y", "sex"]}, ["sex"], ["y"]),
        ({"types": {"sex": "binary"}}, ["site"], ["y", "x", "sex", "smoker"]),
        ({"types": {"sex": None, "site": None}}, ["site"], ["y", "x", "sex", "smoker"]),
        ({"levels": {"site": ["a", "b", "c"]}}, ["sex"], ["y", "x", "site", "smoker"]),
    ],
)
def test_unordered_columns_become_covariates_without_a_warning(options, covariates, modelled):
    table = encode(STUDY, **options)
    assert (table.covariate_names, table.names) == (covariates, modelled)


@pytest.mark.parametrize("none", [None, []])
def test_no_covariates_means_none(none):
    table, notes = with_notes(encode, STUDY, covariates=none)
    assert (table.covariates, table.names) == (None, ["y", "x", "sex", "smoker"])
    assert notes["columns_left_out"].columns == ("site",)


UNUSABLE = {
    "rownames": (ROW * 7 % ROWS + 3, "identifier"),
    "number": (ROW + 1, "identifier"),
    "chart": (RNG.integers(10**9, 10**10, ROWS), "identifier"),
    "subject": ([f"S{k // 6}" for k in ROW], "repeated identifier"),
    "remark": ([f"seen by {k}" for k in ROW], "labels"),
    "visit": (pd.date_range("2020", periods=ROWS), "dates"),
    "born": ([f"19{50 + k % 40}-01-02" for k in ROW], "dates"),
    "lap": ([f"{k // 50}:{10 + k % 50}" for k in ROW], "dates"),
    "town": ([f"t{k % 40}" for k in ROW], "levels"),
    "gender": (np.char.upper(SEX), "repeats"),
    "ward": (np.char.add(SITE, RNG.choice(["1", "2"], ROWS)), "repeats"),
    "habit": (
        np.where(STUDY["smoker"] == "no", "clean", RNG.choice(["pipe", "cigar"], ROWS)),
        "repeats",
    ),
}


def test_what_cannot_serve_is_left_out_with_one_note():
    frame = STUDY.assign(**{name: cells for name, (cells, _) in UNUSABLE.items()})
    table, notes = with_notes(encode, frame)
    assert (table.covariate_names, table.names) == (["sex", "site"], ["y", "x", "smoker"])
    assert [each[:2] for each in table.omitted] == [(n, c) for n, (_, c) in UNUSABLE.items()]
    assert list(notes) == ["columns_left_out"]
    said = notes["columns_left_out"]
    assert said.columns == tuple(UNUSABLE)
    assert "'ward' (repeats 'site';" in said
    assert "'habit' (repeats 'smoker';" in said
    assert "--clusters" in worded(said, "command line")
    with pytest.raises(InputError, match=r"Left out of the model: 'visit' \(dates"):
        table.locate("visit")


@pytest.mark.parametrize("name", UNUSABLE)
def test_a_column_that_is_asked_for_is_used_or_refused(name):
    frame = STUDY.assign(**{name: UNUSABLE[name][0]})
    if name in ("remark", "visit", "born", "lap", "town", "ward", "habit"):
        with pytest.raises(InputError, match=f"Column '{name}'"):
            encode(frame, columns=frame.columns)
    else:
        table = with_notes(encode, frame, columns=frame.columns)[0]
        assert name in table.names + table.covariate_names


def test_measurements_are_modelled_or_refused_and_never_left_out():
    counts = {"day": ROW + 1, "year": ROW + 1900, "index": ROW % 18, "cost": ROW[::-1] ** 4}
    table = with_notes(encode, BASE.assign(**counts))[0]
    assert table.names == ["y", "x", *counts]
    for cells, message in [
        (["haemolysed", *BASE["x"][1:]], "among numbers"),
        (np.where(ROW % 4, (ROW % 5).astype(str), "?"), "among numbers"),
        ([f"{k + 40},5 kg" for k in ROW], "numbers that are written as text"),
    ]:
        with pytest.raises(InputError, match=message):
            encode(BASE.assign(value=cells))


def test_a_few_numbers_and_words_are_categories():
    table, notes = with_notes(encode, BASE.assign(births=np.resize(["1", "2", "3 or more"], ROWS)))
    assert table.covariates.labels == ["births[2]", "births[3 or more]"]
    assert "numbers count as categories" in notes["covariates_regrouped"]


@pytest.mark.parametrize(
    ("first_cells", "added", "said"),
    [
        ([None] * 8, ["site[(missing)]"], "gaps count as (missing)"),
        (list("uuvvww"), ["site[(rare)]"], "3 rare levels count as (rare)"),
        ([None, None, *"uvw"], ["site[(rare)]"], "gaps count as (rare) and 3 rare levels"),
        ([None, "u"], [], "gaps count as b and a rare level counts as b"),
    ],
)
def test_gaps_and_rare_levels_cost_no_row_and_no_coefficient(first_cells, added, said):
    cells = [*first_cells, *np.resize(list("abbc"), ROWS - len(first_cells))]
    table, notes = with_notes(encode, BASE.assign(site=cells))
    assert (table.n_unused, table.covariates.labels) == (0, ["site[b]", "site[c]", *added])
    assert not rare_coefficients(table.covariates).any()
    assert list(notes) == ["covariates_regrouped"]
    assert said in notes["covariates_regrouped"]
    design = table.covariates.own_design() + table.covariates.centre
    np.testing.assert_allclose(design[: len(first_cells), -1 if added else 0], 1)


def test_gaps_that_two_covariates_share_are_one_level():
    frame = STUDY.copy()
    frame.loc[:9, ["sex", "site"]] = None
    table = with_notes(encode, frame)[0]
    assert table.covariates.labels == ["sex[male]", "sex[(missing)]", "site[b]", "site[c]"]


def test_levels_are_counted_in_the_fitted_rows():
    table = with_notes(encode, STUDY, subset=(SITE != "c") | (ROW < 6))[0]
    assert table.covariates.labels == ["sex[male]", "site[b]"]


def test_a_table_of_two_valued_words_alone_is_modelled():
    frame = pd.DataFrame({"sex": SEX, "hand": np.resize(["left", "right"], ROWS), "id": ROW})
    assert with_notes(encode, frame)[0].names == ["sex", "hand"]


@pytest.mark.parametrize(
    ("name", "covariates", "omitted"),
    [
        ("bfi", [], []),
        ("birthwt", [], []),
        ("holzinger", [], []),
        ("nhefs", [], ["seqn"]),
        ("pbc", ["sex"], ["id"]),
        ("rotterdam", ["size"], ["pid"]),
    ],
)
def test_public_tables_lose_only_their_identifiers(name, covariates, omitted):
    table, notes = with_notes(encode, shared(f"data/public/{name}.csv"))
    assert (table.covariate_names, [each.name for each in table.omitted]) == (covariates, omitted)
    assert not {"covariates_regrouped", "identifier"} & set(notes)
