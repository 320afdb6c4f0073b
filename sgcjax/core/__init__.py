"""Pure JAX functions on arrays. They work under `jit` and `vmap`, in their caller's precision."""

from sgcjax.core.bridges import bridge, invert_bridge
from sgcjax.core.latent import latent_correlation, row_influence
from sgcjax.core.likelihood import log_likelihood
from sgcjax.core.matrix_log import from_matrix_log, to_matrix_log
from sgcjax.core.nearest import nearest_correlation
from sgcjax.core.sampling import simulate
from sgcjax.core.tau import kendall

__all__ = [
    "bridge",
    "from_matrix_log",
    "invert_bridge",
    "kendall",
    "latent_correlation",
    "log_likelihood",
    "nearest_correlation",
    "row_influence",
    "simulate",
    "to_matrix_log",
]
