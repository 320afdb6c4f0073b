"""Pure JAX functions on arrays. They work under `jit` and `vmap`, in their caller's precision."""

from sgcjax.core.bridges import bridge, invert_bridge
from sgcjax.core.matrix_log import from_matrix_log, to_matrix_log
from sgcjax.core.nearest import nearest_correlation
from sgcjax.core.tau import kendall

__all__ = [
    "bridge",
    "from_matrix_log",
    "invert_bridge",
    "kendall",
    "nearest_correlation",
    "to_matrix_log",
]
