"""Running the sampler's chains, side by side, and collecting their draws."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax._errors import InputError
from sgcjax.core.gibbs.sampler import init, step
from sgcjax.core.gibbs.state import Observations, Prior, State
from sgcjax.estimators.bayes.factors import with_factors
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.bayes.problem import Problem
from sgcjax.runtime.blas import one_blas_thread
from sgcjax.runtime.kernels import Effort, map_blocks, run
from sgcjax.runtime.progress import progress
from sgcjax.runtime.resources import Resources

# A call of the kernel keeps this many draws. Between calls the bar moves, and Ctrl-C takes effect.
_DRAWS_PER_CALL = 25
# On a CPU, two chains under vmap cost a quarter less than two apart, and pairs share the cores.
_CHAINS_PER_CORE = 2
# A slow column is moved often enough to have about this many effective draws at the next check.
_WANTED_EFFECTIVE = 240


class BreakdownError(InputError):
    """The chains reached values that are not finite."""


class Chains:
    """Chains that have made `sweeps` sweeps each, and can go on.

    Args:
        starts: the correlation matrix at which each chain starts.
        seeds: two 32-bit words for each chain.
    """

    def __init__(
        self, problem: Problem, starts: np.ndarray, seeds: np.ndarray, resources: Resources
    ) -> None:
        self._problem, self._seeds, self._resources, self.sweeps = problem, seeds, resources, 0
        self._observations, *start = with_factors(problem, starts)
        self._state = run(
            _start, self._observations, problem.prior, seeds, *start, effort=Effort.USUAL
        )

    @one_blas_thread(with_lapack=True)
    def draw(self, count: int, spacing: float, description: str) -> Posterior:
        """The next `count` draws of each chain, which are `spacing` sweeps apart on average."""
        problem, n_chains = self._problem, len(self._seeds)
        size, n_terms = problem.coefficients.shape
        shapes = (size * (size - 1) // 2,), problem.values.shape, (size, n_terms - 1)
        kept = [np.empty((n_chains, count, *shape), np.float32) for shape in shapes]
        is_observed = np.triu_indices(len(self._observations.periods), 1)[1] < size
        first = self.sweeps
        for start in progress(range(0, count, _DRAWS_PER_CALL), description):
            numbers = np.minimum(start + np.arange(_DRAWS_PER_CALL + 1), count)
            pairs, values, slopes = self._advance(
                first + np.rint(spacing * numbers).astype(np.int32)
            )
            slopes = slopes[:, :, :size] @ problem.standardising.T
            found = pairs[..., is_observed], values[:, :, :size], slopes
            for whole, part in zip(kept, found, strict=True):
                whole[:, start : start + _DRAWS_PER_CALL] = part[:, : count - start]
        return Posterior(kept[0], kept[1], kept[2], problem.knots, problem.n_knots)

    def hurry_slow_columns(self, expected: np.ndarray) -> None:
        """From now on, move the columns that have mixed slowly more often.

        `expected` has the effective draws that each would otherwise have at the next check.
        """
        periods = self._observations.periods.copy()
        own = periods[: len(expected)]
        own[:] = np.rint(own * expected / _WANTED_EFFECTIVE).clip(1, own)
        self._observations = self._observations._replace(periods=periods)

    def _advance(self, ends: np.ndarray) -> list[np.ndarray]:
        problem, resources = self._problem, self._resources
        per_device = -(-len(self._seeds) // max(1, len(resources.devices)))
        on_cores = resources.platform == "cpu" and not resources.devices
        self._state, draws = map_blocks(
            _advance,
            (self._observations, problem.prior, ends),
            (self._seeds, *self._state),
            block=_CHAINS_PER_CORE if on_cores else per_device,
            resources=resources,
            description="Chains",
            effort=Effort.SWEEPS,
        )
        self.sweeps = int(ends[-1])
        if not np.isfinite(self._state.correlation).all():
            raise BreakdownError(
                "The sampler broke down, as it can when some columns determine another exactly. "
                "Drop totals and copies, or raise eigenvalue_floor."
            )
        return list(draws)


def _start(
    observations: Observations, prior: Prior, seeds: Array, starts: Array, *margins: Array
) -> State:
    def chain(seed: Array, start: Array) -> State:
        # The complement of the seed gives other random numbers than those of the sweeps.
        return init(_key(~seed), observations, prior, start, *margins)

    return jax.vmap(chain)(seeds, starts)


def _key(seed: Array) -> Array:
    return jax.random.wrap_key_data(seed, impl="philox4x32")


def _advance(
    observations: Observations, prior: Prior, ends: Array, seeds: Array, *at: Array
) -> tuple[State, tuple[Array, ...]]:
    """The kernel: each chain's new state, and its correlations, knots and slopes on the way.

    The first of `ends` counts the sweeps made so far. A draw is kept at each of the others.
    """

    def chain(seed: Array, state: State) -> tuple[State, tuple[Array, ...]]:
        key = _key(seed)

        def sweep(number: Array, state: State) -> State:
            return step(jax.random.fold_in(key, number), state, observations, prior, number)

        def draw(state: State, span: tuple[Array, Array]) -> tuple[State, tuple[Array, ...]]:
            state = lax.fori_loop(*span, sweep, state)
            pairs = state.correlation[np.triu_indices(len(state.correlation), 1)]
            intercepts, slopes = jnp.split(state.coefficients, [1], axis=1)
            return state, (pairs, state.values - intercepts, slopes)

        return lax.scan(draw, state, (ends[:-1], ends[1:]))

    return jax.vmap(chain)(seeds, State(*at))
