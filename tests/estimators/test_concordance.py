import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau
from tables import brute_force

import sgcjax
from sgcjax.data.encode import encode
from sgcjax.estimators.pairs import concordance
from sgcjax.estimators.pairs.pairwise import estimate_pairs
from sgcjax.runtime.resources import Resources


def tied_table(n, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, 1)) + rng.normal(size=(n, 7))
    table = pd.DataFrame(
        {
            "two": z[:, 0] > 1,
            "eight": np.floor(z[:, 1]).clip(-4, 3),
            "nine": np.floor(z[:, 2]).clip(-4, 4),
            "rounded": z[:, 3].round(1),
            "fine": z[:, 4].round(2),
            "zeros": np.maximum(z[:, 5], 0),
            "smooth": z[:, 6],
        }
    ).astype(float)
    return table.mask(rng.random(table.shape) < 0.1)


# Limits under which a table of 1,100 rows takes the routes of a table of another size.
AS_IF = {
    "small": {"_FEW_ROWS": 2048},
    "medium": {},
    "large": {"_LARGE_LONG_PAIR": 0, "_MOST_BINS_IN_CACHE": 0},
    "tallest": {"_MOST_WINDOW": 0},
}


@pytest.mark.parametrize(
    ("size", "weighted", "accelerated"),
    [
        ("small", False, False),
        *((size, weighted, False) for size in list(AS_IF)[1:] for weighted in (False, True)),
        ("medium", False, True),
        ("tallest", True, True),
    ],
)
def test_every_route_matches_brute_force(monkeypatch, size, weighted, accelerated):
    monkeypatch.setattr(Resources, "accelerated", accelerated)
    for name, value in {"_WORTH_A_KERNEL": 0, **AS_IF[size]}.items():
        monkeypatch.setattr(concordance, name, value)
    table = tied_table(1100)
    weights = np.random.default_rng(1).gamma(2, size=len(table)) if weighted else None
    encoded = encode(table, weights=weights)
    counter = concordance.Concordance(encoded, Resources())
    pairs = np.array(np.triu_indices(7, 1))
    _, batches = counter.totals(pairs)
    assert len({batch.route for batch in batches}) == (1 if size == "small" else 3)
    w = counter.weights[: len(table)]
    for batch in batches:
        for pair, sums in dict(zip(batch.pairs, np.asarray(batch.sums()[0]), strict=True)).items():
            _, means = brute_force(*table.iloc[:, pairs[:, pair]].T.to_numpy(), w)
            expected = np.nan_to_num(means * (w[~np.isnan(means)].sum() - w))
            np.testing.assert_allclose(sums[: len(table)], expected, atol=1e-9)


def test_a_small_budget_widens_the_windows_and_changes_no_count():
    table, pair = encode(tied_table(9000)[["fine", "smooth"]]), np.array([[0], [1]])
    (usual, (plain,)), (tight, (widened,)) = (
        concordance.Concordance(table, Resources(int(size))).totals(pair) for size in (1e9, 2e5)
    )
    assert widened.route.window > plain.route.window
    assert tight == usual
    np.testing.assert_array_equal(widened.by_row()[0], plain.by_row()[0])


def test_the_product_of_signs_matches_the_sorted_routes(monkeypatch):
    table = encode(
        pd.concat([tied_table(150, seed) for seed in range(40)], axis=1, ignore_index=True)
    )
    wide = estimate_pairs(table, Resources())
    assert wide.intermediates.batches is None
    monkeypatch.setattr(concordance, "_WIDE_ROWS", 0)
    np.testing.assert_array_equal(wide.tau, estimate_pairs(table, Resources()).tau)


def test_200_000_rows_where_32_bit_counts_overflow():
    truth = np.full((3, 3), 0.6) + 0.4 * np.eye(3)
    types = ["continuous", "continuous", "binary"]
    table = sgcjax.simulate(truth, types, [[], [], [0.5]], 200_000)
    model = sgcjax.fit(table, method="rank")
    exact = kendalltau(table.iloc[:, 0], table.iloc[:, 1]).statistic
    assert model.tau_a.iloc[0, 1] == pytest.approx(exact, abs=1e-13)
    errors = model.correlation_se().to_numpy()
    assert (np.abs(model.correlation - truth) <= 4 * errors).all(axis=None)
    assert errors.max() < 0.003
