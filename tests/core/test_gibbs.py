"""The sampler leaves the joint distribution of parameters and data as it is (Geweke, JASA 2004).

Parameters are drawn from the prior, and a small table from them. If the sampler is right, then the
parameters that it reaches from there are draws from the prior too.
"""

import re
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from sgcjax.core.gibbs import edges, margins, rows, sampler
from sgcjax.core.gibbs.state import Cells, Observations, Prior, State
from sgcjax.core.truncated import next_gamma, relaxed_within

ROWS, SWEEPS = 10, 12
# The largest of 38 standard normals passes this about once in 60 times.
MOST_Z = 3.5
ODDS = 0.7
PRIOR = Prior(*np.array([2.0, 12.0, 0.5]), np.full((3, 3), ODDS), np.ones(2), np.array(0.0))
DESIGN = np.array([np.ones(ROWS), np.linspace(-1, 1, ROWS)])


def wishart_factor(df, has_entry, rng):
    """Bartlett's lower triangular factor, with normals where it `has_entry`."""
    diagonal = np.sqrt(rng.chisquare(df))[..., None] * np.eye(3)
    return diagonal + has_entry * rng.standard_normal(diagonal.shape)


def targets(count, rng):
    """T where every column's rate is 1.

    If the columns with the fewest edges come first, its Cholesky factor has the same zeros as it
    has, and independent entries (Roverato, Biometrika 2000).
    """
    graphs = np.zeros((8, 3, 3))
    graphs[:, *np.triu_indices(3, 1)] = list(product([0, 1], repeat=3))
    graphs += graphs.mT
    orders = np.eye(3)[np.argsort(graphs.sum(axis=1), axis=1)]
    below = np.tril(orders @ graphs @ orders.mT)
    later = below.sum(axis=1)
    weights = (special.gamma((1 + later) / 2) * (np.sqrt(np.pi) * ODDS) ** later).prod(axis=1)
    which = rng.choice(8, count, p=weights / weights.sum())
    root = orders[which].mT @ wishart_factor(1 + later[which], below[which], rng)
    return root @ root.mT


def from_the_prior(count, rng):
    """States with unit variances, for a binary, an ordinal and a censored continuous column."""
    target = targets(count, rng)
    target = target[np.linalg.cond(target) < 1e7]
    pareto = stats.truncpareto(PRIOR.lean, PRIOR.most_rows / PRIOR.least_rows)
    prior_rows = PRIOR.least_rows * pareto.rvs(len(target), rng)
    df = 4 + prior_rows[:, None]
    root = wishart_factor(df - np.arange(3), np.tri(3, k=-1), rng)
    root = np.linalg.cholesky(target / df[..., None]) @ root
    precision = root @ root.mT
    variances = np.linalg.inv(precision).diagonal(axis1=1, axis2=2)
    scales = np.sqrt(variances[:, :, None] * variances[:, None])
    correlation = np.linalg.inv(precision) / scales
    normals = np.linalg.cholesky(correlation) @ rng.standard_normal((len(root), 3, ROWS + 2))
    # A rise's prior is log-uniform. These ranges reach well past what `summaries` looks at.
    rises = np.exp(rng.uniform([0, -6, -3], [0, 2.5, 3], (len(root), 3)))
    values = np.stack([0 * rises, rises], axis=-1)
    residuals, coefficients = np.split(normals, [ROWS], axis=-1)
    matrices = correlation, precision * scales
    hyperparameters = target * scales, 1 / variances, prior_rows
    return State(residuals, *matrices, values, coefficients, *hyperparameters)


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
    """Functions of the parameters, which are 0 unless the rises and the matrices are ordinary."""
    pairs = np.triu_indices(3, 1)
    root = np.sqrt(state.target.diagonal(axis1=1, axis2=2))
    of_target = (state.target / root[:, :, None] / root[:, None])[:, *pairs]
    rises = np.log(state.values[:, 1:, 1])
    signed = np.hstack([state.correlation[:, *pairs], of_target, state.coefficients.reshape(-1, 6)])
    others = [rises, np.log(root**2 * state.rates), np.log(state.precision[:, 0, :1])]
    others += [np.log(root**2 / state.precision.diagonal(axis1=1, axis2=2))]
    others += [of_target != 0, np.log(state.prior_rows[:, None])]
    ordinary = (np.abs(rises) < 1.5).all(axis=1) & (np.linalg.cond(state.target) < 1e4)
    return np.hstack([signed, signed**2, *others, root[:, :1] ** 0]) * ordinary[:, None]


@jax.jit
def swept(states, cells, prior):
    def chain(key, state, cells):
        observations = Observations(cells, DESIGN, np.array([3, 4, 16]))

        def sweep(number, state):
            return sampler.step(jax.random.fold_in(key, number), state, observations, prior, number)

        return jax.lax.fori_loop(0, SWEEPS, sweep, state)

    return jax.vmap(chain)(jax.random.split(jax.random.key(0), len(states.target)), states, cells)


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
@pytest.mark.parametrize("changed", ["odds", "lean"])
def test_a_sampler_for_another_prior_does_not(x64, changed):
    assert largest_z(PRIOR._replace(**{changed: np.ones_like(getattr(PRIOR, changed))})) > MOST_Z


@pytest.mark.parametrize("n_companions", [1, edges.N_COMPANIONS])
def test_moves_of_edges_keep_a_mixture_of_normals(x64, monkeypatch, n_companions):
    """Row 0 has five entries. With one companion, most of its edges have to sit a move out."""
    monkeypatch.setattr(edges, "N_COMPANIONS", n_companions)
    rng, count = np.random.default_rng(0), 20_000
    quadratic = np.pad(stats.wishart(8, np.eye(5) / 8).rvs(1, rng), (1, 0))
    linear, odds = quadratic @ rng.standard_normal(6), rng.uniform(0.1, 0.6, 6)
    patterns = np.pad(list(product([0, 1], repeat=5)), ((0, 0), (1, 0)))
    blocks = np.where(patterns[:, None] * patterns[..., None], quadratic, np.eye(6))
    means = np.linalg.solve(blocks, (linear * patterns)[..., None])[..., 0]
    weights = np.prod((np.sqrt(2 * np.pi) * odds) ** patterns, axis=1) * np.exp(means @ linear / 2)
    weights /= np.sqrt(np.linalg.det(blocks))
    which = rng.choice(len(patterns), count, p=weights / weights.sum())
    noise = np.linalg.cholesky(np.linalg.inv(blocks))[which] @ rng.standard_normal((count, 6, 1))
    before = (means[which] + noise[..., 0]) * patterns[which]

    def move(row, noise):
        rows_of = jnp.asarray(quadratic).__getitem__
        density = edges.Quadratic(linear - quadratic @ row, np.diag(quadratic), rows_of)
        return edges.move_edges(row, jnp.array(0), density, odds, *noise), None

    noise = rng.random((count, 20, 3)), rng.standard_normal((count, 20, n_companions + 1))
    after = np.asarray(jax.jit(jax.vmap(partial(jax.lax.scan, move)))(before, noise)[0])
    assert (after[:, 0] == 0).all()
    assert ((after == 0) != (before == 0)).any(axis=1).mean() > 0.5
    features = (
        np.column_stack([each, each**2, each != 0, (each != 0).sum(axis=1)])
        for each in (before[:, 1:], after[:, 1:])
    )
    assert np.abs(stats.ttest_rel(*features).statistic).max() < MOST_Z


def test_moves_of_rows_keep_the_inverses_in_step_with_their_matrices(x64):
    """Geweke's test has three columns. With twelve, a row can have more edges than companions."""
    rng, size, n_rows = np.random.default_rng(0), 12, 40
    residuals = rng.standard_normal((n_rows, size)) @ rng.standard_normal((size, size))
    products, odds = residuals.T @ residuals, np.full(size, 3.0)
    noise = rows.RowNoise.of(rng.random((30 * size, rows.RowNoise.width(size))))

    def move(carried, turn):
        (matrices, rates), (index, noise) = carried, turn
        own = rows.Matrices(*(each[index] for each in matrices))
        given = jnp.asarray(products)[index], n_rows, 50.0, odds
        return rows.move_row(matrices, own, rates, index, *given, noise), None

    start = rows.Matrices(*[np.eye(size)] * 5), np.ones(size)
    (after, _), _ = jax.lax.scan(move, start, (np.tile(np.arange(size), 30), noise))
    assert (after.target != 0).sum(axis=1).max() > edges.N_COMPANIONS + 2
    inverse = np.linalg.inv(after.target)
    np.testing.assert_allclose(after.inverse, inverse, rtol=1e-6)
    np.testing.assert_allclose(after.sandwich, inverse @ after.precision @ inverse, rtol=1e-6)
    np.testing.assert_allclose(after.root @ after.root.T, np.linalg.inv(after.precision), rtol=1e-6)


def test_padding_does_not_hold_the_last_knot_back(x64):
    states = from_the_prior(100, np.random.default_rng(0))
    state, cells = jax.tree.map(lambda each: each[0], (states, recorded(states)[0]))
    padded = {
        name: np.pad(getattr(cells, name), ((0, 0), (0, 1)))
        for name in ("powers", "curvature", "movable")
    }
    observations = Observations(cells._replace(**padded), DESIGN, np.ones(3, int))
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


@pytest.mark.parametrize("overrelax", [False, True])
@pytest.mark.parametrize("shape", [0.5, 3, 300])
def test_a_move_keeps_a_gamma_distribution(x64, shape, overrelax):
    rng = np.random.default_rng(0)
    before = after = rng.gamma(shape, size=5000)
    for _ in range(10):
        noise = rng.standard_normal(5000), rng.exponential(size=5000)
        after = next_gamma(after, shape, *noise, overrelax=overrelax)
    assert (after != before).mean() > 0.95
    assert stats.kstest(after, stats.gamma(shape).cdf).pvalue > 0.01
