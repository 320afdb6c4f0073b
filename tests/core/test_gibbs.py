"""The sampler leaves the joint distribution of parameters and data as it is (Geweke, JASA 2004).

Parameters are drawn from the prior, and a small table from them. If the sampler is right, then the
parameters that it reaches from there are draws from the prior too.
"""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from sgcjax.core.gibbs import margins, sampler
from sgcjax.core.gibbs.state import Cells, Observations, Prior, State
from sgcjax.core.truncated import relaxed_within

ROWS, SWEEPS = 10, 12
# The largest of 27 standard normals passes this about once in 80 times.
MOST_Z = 3.5
PRIOR = Prior(rows=np.array(1.5), coefficient_precision=np.ones(2), floor=np.array(0.0))
DESIGN = np.array([np.ones(ROWS), np.linspace(-1, 1, ROWS)])


def from_the_prior(count, rng):
    """States with unit variances, for a binary, an ordinal and a censored continuous column."""
    covariance = stats.invwishart(3 + PRIOR.rows, np.eye(3)).rvs(count, rng)
    deviations = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    correlation = covariance / deviations[:, :, None] / deviations[:, None]
    normals = np.linalg.cholesky(correlation) @ rng.standard_normal((count, 3, ROWS + 2))
    # A rise's prior is log-uniform. These ranges reach well past what `summaries` looks at.
    rises = np.exp(rng.uniform([0, -6, -3], [0, 2.5, 3], (count, 3)))
    values = np.stack([0 * rises, rises], axis=-1)
    residuals, coefficients = np.split(normals, [ROWS], axis=-1)
    return State(residuals, correlation, np.linalg.inv(correlation), values, coefficients)


def recorded(state):
    """The cells that a state shows, and whether every level of the ordinal column has a row."""
    along = (state.residuals + state.coefficients @ DESIGN) / state.values[..., 1:]
    edges = np.array([[-np.inf, 0, np.inf, np.inf], [-np.inf, 0, 1, np.inf]])
    lower, upper = along.copy(), along.copy()
    for column, own in enumerate(edges):
        level = np.searchsorted(own, along[:, column])
        lower[:, column], upper[:, column] = own[level - 1], own[level]
    censored = (along[:, 2] > 0.3) & (np.arange(ROWS) % 3 == 0)
    lower[:, 2][censored], upper[:, 2][censored] = 0.3, np.inf
    gaps = np.eye(3, ROWS, 4, dtype=bool)
    lower[:, gaps], upper[:, gaps] = -np.inf, np.inf
    counts = np.isfinite(upper - lower).sum(axis=-1, keepdims=True)
    movable = np.tile([[False, False], [False, True], [False, True]], (len(along), 1, 1))
    segment = np.zeros(along.shape, np.int32)
    cells = Cells(segment, lower, upper, np.maximum(counts - 1.0, 0), 4.0 * movable, movable)
    return cells, np.all([(lower[:, 1] == edge).any(axis=1) for edge in edges[1, :3]], axis=0)


def summaries(state):
    """Functions of the parameters, which are 0 unless the rises are ordinary."""
    pairs = state.correlation[:, *np.triu_indices(3, 1)]
    rises = np.log(state.values[:, 1:, 1])
    signed = np.hstack([pairs, state.coefficients.reshape(-1, 6), rises])
    inflations = np.log(state.precision.diagonal(axis1=1, axis2=2))
    others = inflations, pairs.prod(axis=1, keepdims=True), np.ones((len(pairs), 1))
    return np.hstack([signed, signed**2, *others]) * (np.abs(rises) < 1.5).all(axis=1)[:, None]


@jax.jit
def swept(states, cells, prior):
    def chain(key, state, cells):
        observations = Observations(cells, DESIGN)

        def sweep(number, state):
            return sampler.step(jax.random.fold_in(key, number), state, observations, prior, number)

        return jax.lax.fori_loop(0, SWEEPS, sweep, state)

    return jax.vmap(chain)(jax.random.split(jax.random.key(0), len(states.values)), states, cells)


def largest_z(prior, count=100_000):
    before = from_the_prior(count, np.random.default_rng(0))
    cells, usable = recorded(before)
    before, cells = jax.tree.map(lambda each: each[usable], (before, cells))
    after = jax.tree.map(np.asarray, swept(before, cells, prior))
    assert (summaries(after) != summaries(before)).any(axis=0).all()
    return np.abs(stats.ttest_rel(summaries(after), summaries(before)).statistic).max()


@pytest.mark.slow
def test_the_sampler_keeps_the_joint_distribution(x64):
    assert largest_z(PRIOR) < MOST_Z


@pytest.mark.slow
@pytest.mark.parametrize(
    "changed", [{"rows": np.array(1.0)}, {"coefficient_precision": np.array([1, 1.5])}]
)
def test_a_sampler_for_another_prior_does_not(x64, changed):
    assert largest_z(PRIOR._replace(**changed)) > MOST_Z


def test_padding_does_not_hold_the_last_knot_back(x64):
    states = from_the_prior(100, np.random.default_rng(0))
    state, cells = jax.tree.map(lambda each: each[0], (states, recorded(states)[0]))
    padded = {
        name: np.pad(getattr(cells, name), ((0, 0), (0, 1)))
        for name in ("powers", "curvature", "movable")
    }
    observations = Observations(cells._replace(**padded), DESIGN)
    move = jax.jit(partial(margins.move_knots, jax.random.key(0)))

    def moved(room):
        values = np.column_stack([state.values, state.values[:, 1] + room])
        return move(state._replace(values=values), observations, np.ones(3, bool)).values[1:, 1]

    assert (moved(100.0) != state.values[1:, 1]).all()
    np.testing.assert_array_equal(moved(1e-9), moved(100.0))


def test_the_knots_products_are_those_of_the_whole_basis(x64):
    fractions = np.append(np.random.default_rng(0).uniform(-0.5, 1.5, 98), [np.inf, -np.inf])
    basis, gram = margins._basis(jnp.asarray(fractions), jnp.arange(100) % 7, 8)
    np.testing.assert_allclose(basis.sum(axis=0), np.isfinite(fractions))
    np.testing.assert_allclose(gram, basis @ basis.T)


@pytest.mark.parametrize("n_chains", [2, 5])
def test_chains_under_vmap_give_lapack_one_matrix_at_a_time(x64, n_chains):
    """A batch of matrices would hang XLA's threads, if they were large enough to be shared out."""
    states = jax.tree.map(
        lambda each: each[:n_chains], from_the_prior(100, np.random.default_rng(0))
    )
    program = swept.lower(states, recorded(states)[0], PRIOR).as_text()
    calls = re.findall(r"custom_call @lapack_.* : \(tensor<([\dx]+)xf64>", program)
    assert {len(shape.split("x")) for shape in calls} == {2}


@pytest.mark.parametrize(
    ("lower", "upper", "most_correlation"),
    [(-np.inf, np.inf, -0.9), (-0.5, 0.2, -0.9), (9, np.inf, 0.1)],
)
def test_an_overrelaxed_move_keeps_a_truncated_normal(x64, lower, upper, most_correlation):
    rng, law = np.random.default_rng(0), stats.truncnorm(lower, upper)
    before = law.rvs(5000, rng)
    after = relaxed_within(before, lower, upper, rng.random((2, 5000)))
    assert stats.kstest(after, law.cdf).pvalue > 0.01
    assert stats.spearmanr(before, after).statistic < most_correlation
