from functools import cache

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from compiling import quickly
from scipy.special import ndtr
from scipy.stats import multivariate_normal
from shared_data import shared

import sgcjax
from sgcjax.core import bridge, invert_bridge
from sgcjax.core.normal import bivariate_cdf

pytestmark = pytest.mark.usefixtures("x64")
H = 2**-0.5
CUTOFFS = {
    "continuous": np.array([]),
    "truncated": np.array([0.4]),
    "binary": np.array([-0.7]),
    "ordinal": np.array([-0.5, 0.8]),
    "capped": np.array([0.5]),
    "bounded": np.array([-0.3, 0.9]),
}
RHOS = np.array([-0.99, -0.8, -0.3, 0.05, 0.6, 0.9, 0.99])


@cache
def value_and_slope(kinds):
    return quickly(lambda rho, cuts: jax.jvp(lambda r: bridge(r, kinds, cuts), (rho,), (rho**0,)))


def test_every_pair_of_types_matches_the_reference():
    reference = pd.read_csv(shared("reference/bridges.csv"), dtype=str, keep_default_na=False)
    keys = ["first", "first_cutoffs", "second", "second_cutoffs"]
    for key, rows in reference.groupby(keys):
        rho, tau, slope = rows[["rho", "tau", "slope"]].astype(float).to_numpy().T
        cutoffs = [np.array(text.split(), float) for text in key[1::2]]
        # Padded to one shape, which empty levels must allow.
        cutoffs = [
            np.pad(given, (0, 6 - len(given)), "edge") if kind == "ordinal" else given
            for kind, given in zip(key[::2], cutoffs, strict=True)
        ]
        found = value_and_slope(key[::2])(rho, cutoffs)
        np.testing.assert_allclose(found, [tau, slope], rtol=0, atol=1e-9, err_msg=str(key))


def normal(limits, *upper):
    """The normal CDF whose correlations above the diagonal are `upper`, row by row."""
    cov = np.eye(len(limits))
    cov[np.triu_indices(len(limits), 1)] = upper
    cov = cov + np.triu(cov, 1).T
    law = multivariate_normal(cov=cov, seed=0, abseps=1e-6, releps=0, maxpts=200_000)
    return law.cdf(np.clip(limits, -9, 9))


def paper(kinds, r):
    """Theorem 1 of Dey and Zipunnikov, but for the two formulas that it misprints."""
    t, b = 0.4, -0.7
    o = [-np.inf, -0.5, 0.8, np.inf]
    inner = (1, 2)
    match kinds:
        case "continuous", "continuous":
            return 2 / np.pi * np.arcsin(r)
        case "binary", "binary":
            return 2 * (normal([b, b], r) - ndtr(b) ** 2)
        case "continuous", "binary":
            return 4 * normal([b, 0], r * H) - 2 * ndtr(b)
        case "truncated", "truncated":
            limits = [-t, -t, 0, 0]
            first = normal(limits, 0, H, -r * H, -r * H, H, -r)
            return 2 * (normal(limits, r, H, r * H, r * H, H, r) - first)
        case "continuous", "ordinal":
            return sum(
                4 * normal([o[k], o[k + 1], 0], 0, r * H, -r * H) - 2 * ndtr(o[k]) * ndtr(o[k + 1])
                for k in inner
            )
        case "ordinal", "ordinal":
            cross = sum(
                normal([o[k], o[s]], r)
                * (normal([o[k + 1], o[s + 1]], r) - normal([o[k + 1], o[s - 1]], r))
                for k in inner
                for s in inner
            )
            return 2 * cross - 2 * sum(ndtr(o[k]) * normal([o[k + 1], o[2]], r) for k in inner)
        case "ordinal", "binary":
            return 2 * sum(
                normal([o[k], b], r) * ndtr(o[k + 1]) - ndtr(o[k]) * normal([o[k + 1], b], r)
                for k in inner
            )
    upper = (0, 0, r * H, -r, -r * H, H)
    steps = sum(
        normal([o[k + 1], o[k], -t, 0], *upper) - normal([o[k - 1], o[k], -t, 0], *upper)
        for k in inner
    )
    return 2 * normal([o[2], -t, 0], 0, r * H, H) - 2 * steps


@pytest.mark.parametrize(
    "kinds",
    [
        ("continuous", "continuous"),
        ("binary", "binary"),
        ("continuous", "binary"),
        ("truncated", "truncated"),
        ("continuous", "ordinal"),
        ("ordinal", "ordinal"),
        ("ordinal", "binary"),
        ("truncated", "ordinal"),
    ],
)
def test_the_papers_eight_sound_formulas(kinds):
    found = bridge(RHOS, kinds, [CUTOFFS[kind] for kind in kinds])
    # The tolerance is that of SciPy's quasi-Monte Carlo CDF in three and four dimensions.
    np.testing.assert_allclose(found[2:5:2], [paper(kinds, r) for r in RHOS[2:5:2]], atol=2e-5)


@pytest.mark.parametrize(
    "kinds",
    [
        ("truncated", "binary"),
        ("continuous", "truncated"),
        ("truncated", "ordinal"),
        ("capped", "bounded"),
    ],
)
def test_against_simulation(kinds):
    cutoffs, n = [CUTOFFS[kind] for kind in kinds], 1_000_000
    rows = sgcjax.simulate([[1, 0.6], [0.6, 1]], list(kinds), cutoffs, 2 * n).to_numpy(float)
    signs = np.sign(rows[:n] - rows[n:]).prod(axis=1)
    assert abs(bridge(RHOS, kinds, cutoffs)[4] - signs.mean()) < 4 * signs.std() / n**0.5


def test_the_two_misprinted_bridges_have_their_right_values():
    assert bridge(RHOS, ("truncated", "binary"), ([0.4], [-0.7]))[4] == pytest.approx(0.1313813)
    assert bridge(RHOS, ("continuous", "truncated"), ([], [0.4]))[4] == pytest.approx(0.2835630)


def test_a_long_ordinal_nears_a_continuous_column():
    cutoffs = np.linspace(-4, 4, 300)
    found = bridge(0.6, ("ordinal", "ordinal"), (cutoffs, cutoffs))
    assert 0 < 2 / np.pi * np.arcsin(0.6) - found < 1e-4


def test_bivariate_cdf_matches_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 60)) * 1.5
    b[:20] = a[:20] + 0.01
    rho = np.tanh(rng.normal(size=60) * 2).clip(-0.999, 0.999)
    expected = [normal([x, y], r) for x, y, r in zip(a, b, rho, strict=True)]
    np.testing.assert_allclose(bivariate_cdf(a, b, rho), expected, atol=1e-12)


@pytest.mark.parametrize("kinds", [("ordinal", "binary"), ("truncated", "ordinal")])
def test_the_inverse_under_jit_vmap_and_both_autodiff_modes(kinds):
    cutoffs = tuple(CUTOFFS[kind] for kind in kinds)
    rhos = np.array([-0.9, -0.3, 0.0, 0.6, 0.9])
    invert = jax.vmap(lambda tau, cut: invert_bridge(tau, kinds, cut), (0, None))
    taus, inverse = value_and_slope(kinds)(rhos, cutoffs)[0], quickly(invert)
    np.testing.assert_allclose(inverse(taus, cutoffs), rhos, atol=1e-10)

    point, unravel = jax.flatten_util.ravel_pytree((taus, cutoffs))

    def root(flat, invert=invert):
        return invert(*unravel(flat))[1:4].sum()

    steps = 1e-6 * np.eye(len(point))
    finite = [(root(point + step, inverse) - root(point - step, inverse)) / 2e-6 for step in steps]
    np.testing.assert_allclose(quickly(jax.jacfwd(root))(point), finite, atol=1e-7)
    np.testing.assert_allclose(quickly(jax.grad(root))(point), finite, atol=1e-7)


def test_infinite_padding_changes_neither_value_nor_gradient():
    def tau(cutoffs):
        return bridge(0.5, ("ordinal", "binary"), (cutoffs, jnp.array([0.2])))

    plain = jax.value_and_grad(tau)(jnp.array([-0.5, 0.8]))
    padded = jax.value_and_grad(tau)(jnp.array([-np.inf, -0.5, 0.8, np.inf]))
    assert padded[0] == pytest.approx(float(plain[0]), abs=1e-14)
    np.testing.assert_allclose(padded[1], [0, *plain[1], 0], atol=1e-14)


def test_tau_out_of_range_gives_the_end_and_nan_stays_nan():
    found = invert_bridge(np.array([0.9, -0.9, np.nan]), ("binary", "binary"), ([0.0], [0.3]))
    np.testing.assert_allclose(found, [1, -1, np.nan], atol=1e-6)


@pytest.mark.parametrize("cutoffs", [[0.5, -0.5], [np.nan, 0.5], [np.inf, np.inf]])
def test_invalid_cutoffs_and_those_of_a_constant_column_give_nan(cutoffs):
    given = ("ordinal", "binary"), (cutoffs, [0.3])
    assert np.isnan(invert_bridge(0.1, *given))
    np.testing.assert_allclose(
        bridge(0.5, *given), 0 if np.isinf(cutoffs[0]) else np.nan, atol=1e-15
    )


def test_float32_callers_get_float32():
    cutoffs = (np.float32([0.4]), np.float32([-0.7]))
    rho = invert_bridge(np.float32(0.1313813), ("truncated", "binary"), cutoffs)
    assert rho.dtype == np.float32
    assert rho == pytest.approx(0.6, abs=1e-4)


@pytest.mark.parametrize(
    ("kinds", "cutoffs", "message"),
    [
        (("nominal", "binary"), ([0], [0]), "nominal"),
        (("binary", "binary"), ([0, 1], [0]), "shape"),
    ],
)
def test_bad_arguments(kinds, cutoffs, message):
    with pytest.raises(ValueError, match=message):
        bridge(0.5, kinds, cutoffs)
