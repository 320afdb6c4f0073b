"""Anderson acceleration of a fixed-point iteration."""

from sgcjax.core.parameters import AnyArray


def anderson_step(
    iterate_changes: AnyArray, residual_changes: AnyArray, residual: AnyArray, ridge: float
) -> AnyArray:
    """What to add to the newest iterate to reach the combination of iterates with least residual.

    The residual of an iterate is the step that the plain iteration takes from it. The rows of
    `iterate_changes` and `residual_changes` are differences between recent iterates and between
    their residuals. `ridge` regularises the least squares problem, relative to its scale. The
    arrays may be JAX's or NumPy's.

    Walker and Ni, "Anderson acceleration for fixed-point iterations", SIAM J. Numer. Anal. 2011.
    """
    xp = residual.__array_namespace__()
    gram = residual_changes @ residual_changes.T
    penalty = ridge * xp.trace(gram) + xp.finfo(gram.dtype).tiny
    identity = xp.eye(len(gram), dtype=gram.dtype)
    weights = xp.linalg.solve(gram + penalty * identity, residual_changes @ residual)
    return -weights @ iterate_changes
