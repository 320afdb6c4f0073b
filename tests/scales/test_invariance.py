import numpy as np
import pandas as pd
import pytest
from support import scales

import sgcjax
from sgcjax import InputError, SGCWarning

# One factor keeps the compiling short.
SYNTAX, ITEMS = "f1 =~ x1 + x2 + x3 + x4", ["x1", "x2", "x3", "x4"]


def groups_of(fault="", cutoffs=scales.LIKERT, n=2000):
    table, groups = scales.two_groups(np.random.default_rng(0), n, cutoffs, fault)
    return table[ITEMS], groups


def invariance(fault="", **options):
    table, groups = groups_of(fault)
    return sgcjax.fit(table, method="rank").invariance(SYNTAX, groups, **options)


def test_invariant_items_pass_and_give_lavaans_means():
    """The figures are those of lavaan 0.6.14 on the raw items, by `support.lavaan.run`."""
    result = invariance()
    assert list(result.tests["df"]) == [4, 12, 15, 18]
    # Only this test rests on the cutoffs alone, which both programs estimate in the same way.
    assert result.tests["chisq_diff"]["thresholds"] == pytest.approx(6.91, abs=0.005)
    assert result.tests["pvalue_diff"].min() > 0.05
    assert result.means.loc[1, "f1"] == pytest.approx(0.2680, abs=0.005)
    assert result.se.loc[1, "f1"] == pytest.approx(0.0408, rel=0.02)
    assert result.deviations.loc[1, "f1"] == pytest.approx(1.2, abs=0.08)


@pytest.mark.parametrize("fault", ["thresholds", "loadings", "intercepts"])
def test_an_item_that_differs_is_caught_at_its_own_step_and_can_be_freed(fault):
    result = invariance(fault)
    assert (result.tests["pvalue_diff"] < 0.001).idxmax() == fault
    assert f"Equal {fault}" in result.summary()
    partial = invariance(fault, partial=["x2"])
    assert list(partial.tests["df"]) == [4, 10, 12, 14]
    assert partial.tests["pvalue_diff"].min() > 0.01
    assert abs(partial.means.loc[1, "f1"] - 0.3) < 2.5 * partial.se.loc[1, "f1"]


def test_binary_and_continuous_items_have_the_degrees_of_freedom_that_they_can_give():
    table, groups = groups_of(cutoffs=None)
    result = sgcjax.fit(table, method="rank").invariance(SYNTAX, groups)
    # The items have 3, 1, 3 and 4 cutoffs, and the binary one's loading cannot be tested.
    assert list(result.tests["df_diff"][1:]) == [4, 2, 3]
    assert abs(result.means.loc[1, "f1"] - 0.3) < 2.5 * result.se.loc[1, "f1"]


def test_groups_that_share_clusters_have_their_covariance_counted():
    table, groups = groups_of(n=1000)
    # Each cluster holds one row twice, once in each group, so the groups cannot differ by chance.
    copies = pd.concat([table[:1000]] * 2)
    result = sgcjax.fit(copies, clusters=copies.index.to_numpy(), method="rank").invariance(
        SYNTAX, groups
    )
    assert result.se.loc[1, "f1"] < 1e-6 < 0.04 < invariance().se.loc[1, "f1"] * np.sqrt(2)


def test_it_can_be_bootstrapped_and_pooled():
    table, groups = groups_of()
    model = sgcjax.fit(table.assign(arm=groups), method="rank")
    plain = model.invariance(SYNTAX, "arm")
    resampled = model.bootstrap(lambda refit: refit.invariance(SYNTAX, "arm"), 20)
    np.testing.assert_allclose(resampled.se, plain.se, rtol=0.4)
    for result in resampled, sgcjax.pool([plain] * 3):
        pd.testing.assert_frame_equal(result.tests, plain.tests, atol=1e-6)
    with pytest.raises(InputError, match="resampled"):
        model.bootstrap(lambda refit: refit.invariance(SYNTAX, groups), 2)


def test_a_group_without_a_solution_is_named_and_the_tests_are_withheld():
    table, groups = groups_of()
    # In the second group, only x1 and x2 are still related.
    rng = np.random.default_rng(0)
    for name in "x3", "x4":
        table.loc[groups == 1, name] = rng.permutation(table.loc[groups == 1, name])
    with pytest.warns(SGCWarning, match="Group 1: |With equal"):
        result = sgcjax.fit(table, method="rank").invariance(SYNTAX, groups)
    assert "withheld, because in the group 1" in result.summary()
    with pytest.warns(SGCWarning, match="withheld"):
        assert np.isnan(result.tests["pvalue_diff"]["thresholds"])


def test_rows_without_a_group_are_counted():
    table, groups = groups_of()
    with pytest.warns(SGCWarning, match="7 rows have no group"):
        sgcjax.fit(table, method="rank").invariance(SYNTAX, pd.Series(groups).mask(table.index < 7))


def test_a_level_that_one_group_lacks_is_merged():
    table, groups = groups_of()
    # The fifth level of x1 is split in two, of which the first group has only one.
    table = table.assign(x1=table["x1"] + ((table["x1"] == 4) & (table.index > 3000)))
    with pytest.warns(SGCWarning, match="no rows at a level of 'x1'"):
        result = sgcjax.fit(table, method="rank").invariance(SYNTAX, groups)
    assert list(result.tests["df"]) == [4, 12, 15, 18]


@pytest.mark.parametrize(
    ("syntax", "groups", "message"),
    [
        (SYNTAX, [0, 1], "a label for each of the 4,000"),
        (SYNTAX, np.zeros(4000), "there are 1"),
        (SYNTAX, np.arange(4000) < 5, "fewer than 20"),
        (SYNTAX, "site", "give its values"),
        (SYNTAX, "x1", "both an item"),
        ("f =~ x1 + x2 + x3\nx4 ~ f", "x4", "Line 2 .* first-order"),
        ("f =~ a*x1 + a*x2 + x3", "x4", "Line 1 .* labels"),
    ],
    ids=range(7),
)
def test_bad_arguments_are_named(syntax, groups, message):
    with pytest.raises(InputError, match=message):
        sgcjax.fit(groups_of()[0], method="rank").invariance(syntax, groups)
