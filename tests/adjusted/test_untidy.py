"""Covariates and event indicators as real tables hold them, and levels that little supports."""

import numpy as np
import pandas as pd
import pytest

import sgcjax
from sgcjax import InputError, SGCWarning
from sgcjax.data.encode import encode

N = 418


def rows(**more):
    rng = np.random.default_rng(0)
    x, noise, age = rng.standard_normal((3, N))
    return pd.DataFrame({"y": x + noise, "x": x, "age": 50 + 10 * age, **more})


def cycling(*levels):
    return np.resize(np.array(levels, dtype=object), N)


def codes(result):
    return {record.code for record in result.notes}


EVENTS = np.arange(N) % 3 == 0


@pytest.mark.parametrize(
    "marks",
    [
        np.where(EVENTS, "Non-survivor", "Survivor"),
        np.where(EVENTS, "bleed", "censored"),
        np.where(EVENTS, "Oui", "Non"),
        pd.Categorical(np.where(EVENTS, "dead", "alive"), ["dead", "alive"]),
        pd.Categorical(np.where(EVENTS, "yes", "no"), ["yes", "no"], ordered=True),
        pd.Categorical(1 * EVENTS, [1, 0], ordered=True),
    ],
)
def test_an_event_is_known_by_its_meaning_and_not_by_its_order(marks):
    table = encode(rows(status=marks), censored={"age": "status"})
    np.testing.assert_array_equal(table.find("status", "").codes, EVENTS)


@pytest.mark.parametrize("words", [("success", "failure"), ("no remission", "remission")])
def test_words_of_which_either_can_be_the_event_need_levels(words):
    table = rows(status=np.where(EVENTS, words[1], words[0]))
    with pytest.raises(InputError, match="with the event last"):
        encode(table, censored={"age": "status"})
    listed = encode(table, censored={"age": "status"}, levels={"status": list(words)})
    np.testing.assert_array_equal(listed.find("status", "").codes, EVENTS)


def test_a_time_without_its_indicator_is_warned_of():
    table = rows(died=1 * EVENTS).rename(columns={"age": "time"})
    with pytest.warns(SGCWarning, match="censored={'time': 'died'}"):
        encode(table, columns=["time", "x"])
    with pytest.warns(SGCWarning, match="censored={'time': 'died'}"):
        sgcjax.fit(table, method="rank").effect("time", "x", 0, 1, adjust=[])


def test_codes_are_categorical_or_warned_of():
    def kind(cells, name="g", **options):
        return (
            encode(rows(**{name: cells}), covariates=name, **options).covariates.variables[0].kind
        )

    assert kind(cycling("017", "102", "230", "045")) == "categorical"
    assert kind(cycling(1, 3, 5), types={"g": "ordinal"}) == "categorical"
    for cells, name in (cycling("17", "102", "230"), "g"), (cycling(*range(101, 125)), "site_id"):
        with pytest.warns(SGCWarning, match="look like codes"):
            assert kind(cells, name) == "linear"


def test_a_category_can_look_like_a_limit():
    table = rows(g=cycling("10", "2", "1", ">10"))
    model = sgcjax.fit(table, covariates={"g": "categorical"}, method="rank")
    assert list(model.regress("y", "x").coef.index) == ["x", "g[2]", "g[10]", "g[>10]"]
    renamed = table.assign(g=cycling("c", "b", "a", "d"))
    np.testing.assert_allclose(
        model.latent(table),
        sgcjax.fit(renamed, covariates="g", method="rank").latent(renamed),
        atol=1e-9,
    )


def test_a_level_in_one_cluster_has_no_coefficient_but_is_adjusted_for():
    table = rows(site=cycling(*"abcd"), ward=np.where(np.arange(N) % 4 == 3, 3, np.arange(N) % 80))
    model = sgcjax.fit(table, covariates="site", clusters="ward", method="rank")
    with pytest.warns(SGCWarning, match=r"'site\[d\]' is withheld. A level there lies in one"):
        results = model.regress("y"), model.marginal("y")
    for result in results:
        assert list(result.se.index[result.se.isna()]) == ["site[d]"]
    with pytest.warns(SGCWarning, match="lies in one cluster"):
        assert model.effect("y", "site", "a", "d").se.isna().all()
    assert (model.effect("y", "site", "a", "b").se > 0).all()


def test_a_small_level_gets_a_caution():
    table = rows(site=np.where(np.arange(N) < 6, "c", cycling("a", "b")))
    with pytest.warns(SGCWarning, match=r"'site\[c\]' compares a level that as few as 6 rows"):
        assert sgcjax.fit(table, covariates="site", method="rank").regress("y").se.notna().all()


def test_a_combination_of_levels_in_one_row_has_no_coefficient():
    sex = cycling("f", "m")
    arm = np.where((sex == "f") & EVENTS | (np.arange(N) == 1), "t", "c")
    with pytest.warns(SGCWarning, match=r"a combination behind 'sex\[m\]:arm\[t\]'\."):
        model = sgcjax.fit(rows(sex=sex, arm=arm), covariates=[("sex", "arm")], method="rank")
    with pytest.warns(SGCWarning, match="withheld"):
        se = model.regress("y").se
    assert list(se.index[se.isna()]) == ["sex[m]:arm[t]"]


@pytest.mark.parametrize("origin", [1940, 20_200_000])
def test_an_interaction_does_not_depend_on_the_origin_of_its_number(origin):
    def tidy(shift):
        table = rows(sex=cycling("f", "m")).assign(age=lambda own: own["age"] * 300 + shift)
        return (
            sgcjax.fit(table, covariates=[("sex", "age")], method="rank")
            .regress("y")
            .tidy()
            .set_index("term")
        )

    near, far = tidy(0), tidy(origin * 30)
    same = ["x", "age", "sex[m]:age"]
    for part in "estimate", "se":
        np.testing.assert_allclose(far.loc[same, part], near.loc[same, part], rtol=1e-4)
    moved = near["estimate"]["sex[m]"] - origin * 30 * near["estimate"]["sex[m]:age"]
    assert far["estimate"]["sex[m]"] == pytest.approx(moved, rel=1e-4)


def test_compare_says_when_coefficients_or_rows_do_not_match():
    table = rows()
    young, old, everyone = (
        sgcjax.fit(table, covariates={"age": "spline"}, subset=chosen, method="rank").regress("y")
        for chosen in (table["age"] < 50, table["age"] >= 50, None)
    )
    with pytest.warns(SGCWarning, match="'age' mean different things"):
        assert codes(sgcjax.compare(young, old)) == {"codings_differ"}
    with pytest.warns(SGCWarning):
        assert "groups_overlap" in codes(sgcjax.compare(young, everyone))


def test_a_regression_on_covariates_alone_says_that_its_rows_are_few():
    with pytest.warns(SGCWarning, match="The outcome has 22 rows"):
        sgcjax.fit(rows()[:22], covariates="age", method="rank").regress("y", [])
