"""A user's own statistic of the latent correlation matrix."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import note
from sgcjax.analyses.cautions import block_notes
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import layout_like
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.roles import choose_columns
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns
from sgcjax.estimators.fit import Fit
from sgcjax.uncertainty.statistic import Statistic
from sgcjax.uncertainty.wald import ANY_UNITS


def custom(
    fit: Fit, function: Callable[[Array], object], columns: Columns | None, variance: str
) -> Estimates:
    """`estimate`, `se` and `pvalues` are shaped like the function's value."""
    if not callable(function):
        raise InputError("statistic must be a function of the matrix, such as lambda r: r[0, 1].")
    if isinstance(columns, set | frozenset):
        raise InputError("columns must be a list, since their order is that of the matrix.")
    uncertainty = fit.uncertainty.with_variance(variance)
    block = fit.block(choose_columns(fit.table, columns))
    with jax.enable_x64():
        value = function(jnp.asarray(block.matrix))
        layout = layout_like(value if isinstance(value, Mapping) else jnp.asarray(value))
        _check_traceable(lambda matrix: _as_array(function(matrix)), block.matrix)

    statistic = Statistic(partial(_of_parameters, function), compiled=False, costly=False)
    point = fit.point(block.columns, block.matrix)
    distribution = uncertainty.propagate(statistic, point, withhold=block.projected)
    notes = block_notes(fit, block, "Standard errors are withheld; pass only the columns needed.")
    if not uncertainty.deferred:
        # The function may close over a variable that is about to change, and may not pickle.
        distribution = distribution.detached()
        if not notes and not (distribution.variances > 0).any():
            text = (
                "The statistic has no finite, non-zero derivative at the estimate, so the delta "
                "method says nothing about it. Try model.bootstrap."
            )
            notes.append(note("no_derivative", text))
    return Estimates(
        _parts={"statistic": Part(distribution, layout, working=ANY_UNITS)},
        _origin=Origin.of(
            "A statistic of the latent correlations", fit, block.columns, uncertainty
        ),
        notes=tuple(notes),
    )


def _as_array(value: object) -> Array:
    return jnp.asarray(list(value.values()) if isinstance(value, Mapping) else value, float)


def _of_parameters(function: Callable[[Array], object], parameters: Parameters) -> Array:
    return _as_array(function(jnp.asarray(parameters.correlation)))


def _check_traceable(function: Callable[[Array], Array], matrix: np.ndarray) -> None:
    """Refuse NumPy calls, and constant indices past the matrix, which JAX would silently clip."""
    from jax.experimental import checkify

    try:
        jax.jvp(function, (jnp.asarray(matrix),), (jnp.zeros(matrix.shape),))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            "JAX cannot differentiate the statistic. Write it with jax.numpy in place of numpy, "
            "math or float()."
        ) from error
    try:
        failure, _ = checkify.checkify(function, errors=checkify.index_checks)(jnp.asarray(matrix))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return  # It branches on its values, so it cannot be checked ahead of running.
    if failure.get():
        raise InputError(
            f"The statistic indexes past the end of an array. Its matrix is {len(matrix)} × "
            f"{len(matrix)}, numbered from 0 in the order of columns."
        )
