"""The continuity correction for a tau that is at or past the end of its bridge's range."""

from sgcjax.core.parameters import AnyArray

# The correlation of a pair at the boundary is at most this in absolute value.
LIMIT = 0.999


def corrected(tau: AnyArray, end: AnyArray, rows: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Tau, moved inside the range if its size has reached `end`, and whether it had.

    Adding half a count to a 2 × 2 table's empty cell moves tau by 1 / `rows`. It is never moved
    more than halfway to 0, so that it keeps its sign. The arrays may be JAX's or NumPy's.
    """
    xp = tau.__array_namespace__()
    at_end = xp.abs(tau) >= end - max(1e-14, 2 * float(xp.finfo(tau.dtype).eps))
    inside = xp.maximum(end - 1 / rows, end / 2)
    return xp.where(at_end, xp.where(tau < 0, -inside, inside), tau), at_end
