import numpy as np
import pandas as pd
import pytest
from shared_data import nhanes

from sgcjax.data.encode import encode
from sgcjax.estimators.gaps import dependent_gap_notes


def normals(n, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, 3)), columns=["x", "y", "z"])


@pytest.mark.parametrize("n", [100, 800_000])
@pytest.mark.parametrize("rule", [lambda x: x > 0, lambda x: abs(x) > 0.7])
def test_strong_dependence_is_named(n, rule):
    table = normals(n)
    table["y"] = table["y"].mask(rule(table["x"]))
    [record] = dependent_gap_notes(encode(table))
    assert record.columns == ("y", "x")
    assert "in 'y' (on 'x')" in record
    assert 'method="likelihood"' in record


@pytest.mark.parametrize("n", [12, 40, 400])
def test_gaps_completely_at_random_never_warn(n):
    for seed in range(60):
        table = normals(n, seed)
        table["rare"] = (np.arange(n) < 3).astype(float)
        gaps = np.random.default_rng(seed + 100).random(table.shape) < [0.02, 0.1, 0.3, 0]
        assert dependent_gap_notes(encode(table.mask(gaps), {"x": "continuous"})) == []


def test_a_certain_but_weak_dependence_does_not_warn():
    table = normals(100_000)
    table["y"] = table["y"].mask(0.15 * table["x"] + table["z"] > 0.5)
    assert dependent_gap_notes(encode(table[["x", "y"]])) == []


def test_rows_of_zero_weight_are_not_gaps():
    table = normals(500)
    weights = (table["x"] > 0) * np.exp(table["z"] / 4)
    assert dependent_gap_notes(encode(table.assign(w=weights), weights="w")) == []
    table["y"] = table["y"].mask(table["x"] > 0.7)
    [record] = dependent_gap_notes(encode(table.assign(w=weights), weights="w"))
    assert record.columns == ("y", "x")


def test_nhanes_does_not_warn():
    assert dependent_gap_notes(encode(*nhanes())) == []
