"""Running the sampler's chains, side by side, and collecting their draws."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sgcjax._errors import InputError
from sgcjax.core.gibbs.sampler import init, step
from sgcjax.core.gibbs.state import Observations, Prior, State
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


class Chains:
    """Chains that have made `sweeps` sweeps each, and can go on.

    There is one for each row of `seeds`, which holds two 32-bit words.
    """

    def __init__(self, problem: Problem, seeds: np.ndarray, resources: Resources) -> None:
        self._problem, self._seeds, self._resources, self.sweeps = problem, seeds, resources, 0
        self._state = run(_start, problem.observations, problem.knots, seeds, effort=Effort.USUAL)

    @one_blas_thread(with_lapack=True)
    def draw(self, count: int, spacing: float, description: str) -> Posterior:
        """The next `count` draws of each chain, which are `spacing` sweeps apart on average."""
        problem, n_chains = self._problem, len(self._seeds)
        size, n_terms = len(problem.knots), len(problem.standardising)
        shapes = (size * (size - 1) // 2,), problem.knots.shape, (size, n_terms)
        kept = [np.empty((n_chains, count, *shape), np.float32) for shape in shapes]
        first = self.sweeps
        for start in progress(range(0, count, _DRAWS_PER_CALL), description):
            numbers = np.minimum(start + np.arange(_DRAWS_PER_CALL + 1), count)
            pairs, values, slopes = self._advance(
                first + np.rint(spacing * numbers).astype(np.int32)
            )
            found = pairs, values, slopes @ problem.standardising.T
            for whole, part in zip(kept, found, strict=True):
                whole[:, start : start + _DRAWS_PER_CALL] = part[:, : count - start]
        return Posterior(kept[0], kept[1], kept[2], problem.knots, problem.n_knots)

    def _advance(self, ends: np.ndarray) -> list[np.ndarray]:
        problem, resources = self._problem, self._resources
        per_device = -(-len(self._seeds) // max(1, len(resources.devices)))
        on_cores = resources.platform == "cpu" and not resources.devices
        self._state, draws = map_blocks(
            _advance,
            (problem.observations, problem.prior, ends),
            (self._seeds, *self._state),
            block=_CHAINS_PER_CORE if on_cores else per_device,
            resources=resources,
            description="Chains",
            effort=Effort.SWEEPS,
        )
        self.sweeps = int(ends[-1])
        if not np.isfinite(self._state.correlation).all():
            raise InputError(
                "The sampler broke down, as it can when some columns determine another exactly. "
                "Drop totals and copies, or raise eigenvalue_floor."
            )
        return list(draws)


def _start(observations: Observations, knots: Array, seeds: Array) -> State:
    # The complement of the seed gives other random numbers than those of the sweeps.
    return jax.vmap(lambda seed: init(_key(~seed), observations, knots))(seeds)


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
