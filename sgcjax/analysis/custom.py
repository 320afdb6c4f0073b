"""A user's own statistic of the latent correlation matrix."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax.analysis.cautions import announce, block_cautions, describe_fit
from sgcjax.analysis.delta import Delta
from sgcjax.analysis.results import Estimates, Spread, labels
from sgcjax.analysis.roles import choose_columns
from sgcjax.estimate.fitted import Estimate


class Shape:
    """The form in which a user's function gave its numbers, so that results can take it too."""

    def __init__(self, example: Any) -> None:
        if isinstance(example, Mapping):
            if any(np.ndim(value) for value in example.values()):
                raise InputError("Each value in a statistic's dict must be a single number.")
            example = pd.Series(0.0, labels(list(example)))
        self._example, self._shape = example, np.shape(example)
        if isinstance(example, pd.Series):
            plain = example.index.nlevels == 1 and example.index.name is None
            self.index = example.index.rename("term") if plain else example.index
        elif isinstance(example, pd.DataFrame):
            parts = [example.index, example.columns]
            self.index = pd.MultiIndex.from_product(parts, names=["row", "column"])
        elif len(self._shape) > 1:
            names = [f"axis {axis}" for axis in range(len(self._shape))]
            self.index = pd.MultiIndex.from_product([range(n) for n in self._shape], names=names)
        else:
            self.index = labels(range(self._shape[0]) if self._shape else ["statistic"], "term")

    def restore(self, flat: np.ndarray, name: str) -> Any:
        values = flat.reshape(self._shape).copy()
        if isinstance(self._example, pd.Series):
            return pd.Series(values, self.index, name=name)
        if isinstance(self._example, pd.DataFrame):
            return pd.DataFrame(values, self._example.index, self._example.columns)
        return values if self._shape else float(values)


class Custom(Estimates):
    """`estimate`, `se` and `pvalues` are shaped as the function's value; a dict gives Series."""

    def __init__(self, spread: Spread, shape: Shape, title: str, notes: tuple[str, ...]) -> None:
        super().__init__(spread, shape.index, title, notes)
        self._shape = shape

    def _shaped(self, flat: np.ndarray, name: str) -> Any:
        return self._shape.restore(flat, name)


def custom(
    estimate: Estimate, statistic: Callable[[Array], Any], columns: Any, variance: str
) -> Custom:
    if not callable(statistic):
        raise InputError("statistic must be a function of the matrix, such as lambda r: r[0, 1].")
    if isinstance(columns, set | frozenset):
        raise InputError("columns must be a list, since their order is that of the matrix.")
    block = estimate.block(choose_columns(estimate, columns))

    def flat(matrix: Array) -> Array:
        value = statistic(matrix)
        return jnp.asarray(list(value.values()) if isinstance(value, Mapping) else value, float)

    with jax.enable_x64():
        value = statistic(jnp.asarray(block.matrix))
        shape = Shape(value if isinstance(value, Mapping) else jnp.asarray(value))
        _check_traceable(flat, block.matrix)
    options: dict[str, Any] = {"variance": variance, "withhold": block.projected, "eager": True}
    spread = Delta(estimate, block.places, block.matrix, flat, **options)
    notes = block_cautions(
        estimate, block, "Standard errors are withheld; pass only the columns needed."
    )
    # Evaluated now, since the function may close over a variable that is about to change.
    sloped = (spread.variances if estimate.parent is None else np.ones_like(spread.value)) > 0
    if not any(notes) and not sloped.any():
        notes.append(
            "The statistic has no finite, non-zero derivative at the estimate, so the delta method "
            "says nothing about it. Try model.bootstrap."
        )
    title = "A statistic of the latent correlations\n"
    return Custom(
        spread, shape, title + describe_fit(estimate, block.places, variance), announce(notes)
    )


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
