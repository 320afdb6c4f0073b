import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sgcjax.core.descent import minimize

pytestmark = pytest.mark.usefixtures("x64")


def test_the_lower_well_wins_and_an_early_stop_is_reported():
    def wells(point):
        return jnp.sum((point**2 - 1) ** 2 + 0.3 * point)

    solve = jax.jit(lambda iterations: minimize(wells, np.array([[1.1], [-1.1]]), iterations))
    point, converged = solve(100)
    assert converged
    assert point[0] == pytest.approx(np.roots([4, 0, -4, 0.3]).min(), abs=1e-7)
    assert not solve(1)[1]
