import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from shared_data import shared

from sgcjax.core import bridge
from sgcjax.estimators.pairs.cutoffs import CutoffSets
from sgcjax.estimators.pairs.inversion import Roots
from sgcjax.runtime.resources import Resources


def cutoff_sets(columns):
    """A set of cutoffs for each (kind, cutoffs)."""
    before = {"continuous": [0, 0], "capped": [0, 0]}
    after = {"continuous": [1, 1], "truncated": [1, 1]}
    shares = [
        np.array([[*before.get(kind, [0]), *ndtr(cutoffs), *after.get(kind, [1])]])
        for kind, cutoffs in columns
    ]
    discrete = [kind in ("binary", "ordinal") for kind, _ in columns]
    return CutoffSets.from_shares(shares, discrete, np.zeros(len(columns), int))


def solved(cutoffs, pairs, tau):
    roots = Roots(cutoffs, np.array(pairs), Resources())
    roots.solve_weak(tau)
    roots.solve_rest(tau)
    return roots


def test_the_fitting_path_matches_the_reference():
    rows = pd.read_csv(shared("reference/bridges.csv"), dtype=str, keep_default_na=False)
    columns = [
        (kind, np.array(text.split(), float))
        for side in ("first", "second")
        for kind, text in zip(rows[side], rows[f"{side}_cutoffs"], strict=True)
    ]
    rho, tau, slope = rows[["rho", "tau", "slope"]].astype(float).to_numpy().T
    # Where the bridge is flat, the 13 printed digits of tau do not fix the root.
    steep = slope > 1e-3
    pairs = np.arange(len(columns)).reshape(2, -1)[:, steep]
    roots = solved(cutoff_sets(columns), pairs, tau[steep])
    np.testing.assert_allclose(roots.rho, rho[steep], rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        roots.slopes(np.arange(steep.sum())).by_rho, slope[steep], rtol=0, atol=1e-7
    )


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    "columns",
    [
        [("bounded", np.array([-0.6, 0.9])), ("ordinal", np.array([-1.0, 0.2, 0.3, 1.5]))],
        [("ordinal", np.linspace(-2, 2.5, 20)), ("ordinal", np.array([-1.0, 0.2, 0.3, 1.5]))],
    ],
)
def test_each_route_has_the_gradient_of_the_exact_bridge(columns):
    kinds, cutoffs = zip(*columns, strict=True)
    rhos = np.array([0.0, -0.4, 0.8, 0.95])
    tau = np.asarray(bridge(rhos, kinds, cutoffs))
    roots = solved(cutoff_sets(columns), [[0] * 4, [1] * 4], tau)
    np.testing.assert_allclose(roots.rho, rhos, atol=1e-10)
    expected = jax.jacfwd(lambda cut: bridge(rhos, kinds, cut))(cutoffs)
    found = roots.slopes(np.arange(4))
    for side, slopes in enumerate(expected):
        places = found.offset[side, :, None] + 1 + np.arange(slopes.shape[1])
        np.testing.assert_allclose(found.by_bound[places], slopes, atol=1e-9)


@pytest.mark.usefixtures("x64")
def test_the_end_of_the_range_is_the_bridge_at_one():
    columns = [("bounded", np.array([-0.6, 0.9])), ("ordinal", np.array([-1.0, 0.2, 0.3, 1.5]))]
    ends = cutoff_sets(columns).greatest_tau(np.zeros(2, int), np.ones(2, int), np.array([1, -1]))
    expected = bridge(np.array([1.0, -1.0]), *zip(*columns, strict=True))
    np.testing.assert_allclose(ends, np.abs(expected), atol=1e-7)
