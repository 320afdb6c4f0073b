"""The correlations that a structural equation model implies, when every variable has variance 1.

The variables are the columns, followed by the factors. With paths B and residual covariances Ψ,
their covariance is (I − B)⁻¹ Ψ (I − B)⁻ᵀ (McArdle and McDonald, 1984). The diagonal of Ψ is not
free, since it is whatever makes each total variance 1.

Covariate terms come last among the variables. Everything is given them, so they have no variance,
and the paths from them imply each column's slopes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax.core.least_squares import Prediction
from sgcjax.core.parameters import Values

# Arithmetic in postfix order. An instruction is ("number", its value), ("value", a position among
# the model's entries and then its definitions), or (an operation, its number of operands).
Formula: TypeAlias = tuple[tuple[str, float], ...]

_OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": jnp.divide,
    "^": jnp.power,
    "negative": jnp.negative,
    "sqrt": jnp.sqrt,
    "exp": jnp.exp,
    "log": jnp.log,
    "abs": jnp.abs,
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Structure:
    """A model's entries, each of which is a path, a covariance or a residual variance.

    Its moments are the correlations, then the slopes as columns × terms, per `term_scales`. Its
    estimates are the standardized entries, then the definitions, then every variable's R².

    Attributes:
        targets, sources: each entry's two variables. They are the same one for a variance.
        design, offsets: the paths and covariances are `design @ parameters + offsets`.
        log_deviations: `log_deviations @ parameters` are the logarithms of the variables' standard
            deviations, in the units in which the constraints hold.
        term_scales: the standard deviation of each covariate term.
    """

    targets: Values
    sources: Values
    is_path: Values
    design: Values
    offsets: Values
    log_deviations: Values
    term_scales: Values
    n_columns: int = field(metadata={"static": True})
    n_variables: int = field(metadata={"static": True})
    definitions: tuple[Formula, ...] = field(default=(), metadata={"static": True})
    constraints: tuple[Formula, ...] = field(default=(), metadata={"static": True})

    def __call__(self, parameters: Array) -> Prediction:
        return self.at(self.design @ parameters + self.offsets, parameters)

    def at(self, entries: Values, parameters: Array | None = None) -> Prediction:
        """The prediction when the paths and covariances have these values.

        The constraints take the variables' units from `parameters`, and are standardized without.
        """
        identity, is_variance = jnp.eye(self.n_variables), self.targets == self.sources

        def placed(wanted: Values) -> Array:
            return (0 * identity).at[self.targets, self.sources].add(entries * wanted)

        effects = jnp.linalg.inv(identity - placed(self.is_path))
        covariances = placed(~self.is_path & ~is_variance)
        shared = effects @ (covariances + covariances.T)
        n_random = self.n_variables - len(self.term_scales)
        totals = 1.0 * (jnp.arange(self.n_variables) < n_random)
        variances = jnp.linalg.solve(effects**2, totals - jnp.sum(shared * effects, axis=1))
        columns = slice(self.n_columns)
        implied = (shared + effects * variances)[columns] @ effects[columns].T
        slopes = effects[columns, n_random:] * self.term_scales[None]

        own, other = variances[self.targets], variances[self.sources]
        raw = jnp.where(is_variance, own, entries)
        # A covariance of residuals is reported as their correlation.
        as_it_is = self.is_path | is_variance | (entries == 0)
        standardized = raw / jnp.sqrt(jnp.where(as_it_is, 1, own * other))
        if self.constraints and parameters is not None:
            logs = self.log_deviations @ parameters
            raw *= jnp.exp(logs[self.targets] + jnp.where(self.is_path, -1, 1) * logs[self.sources])
        constrained = with_definitions(self.definitions, raw) if self.constraints else raw
        return Prediction(
            jnp.append(implied[np.triu_indices(self.n_columns, 1)], slopes),
            jnp.array([_calculate(formula, constrained) for formula in self.constraints], float),
            jnp.concatenate([with_definitions(self.definitions, standardized), 1 - variances]),
        )


def with_definitions(definitions: Sequence[Formula], entries: Array) -> Array:
    """The entries, followed by the quantities that are defined from them."""
    for formula in definitions:
        entries = jnp.append(entries, _calculate(formula, entries))
    return entries


def entry_slopes(structure: Structure, parameters: Array, chosen: Array) -> tuple[Array, Array]:
    """How the moments and the constraints change with each `chosen` entry, which has a row."""
    entries = structure.design @ parameters + structure.offsets

    def slopes(entry: Array) -> tuple[Array, Array]:
        direction = 1.0 * (jnp.arange(len(entries)) == entry)
        change = jax.jvp(lambda own: structure.at(own, parameters), (entries,), (direction,))[1]
        return change.moments, change.constraints

    return jax.lax.map(slopes, chosen)


def _calculate(formula: Formula, values: Array) -> Array:
    stack: list[Array | float] = []
    for operation, argument in formula:
        if operation == "number":
            stack.append(argument)
        elif operation == "value":
            stack.append(values[int(argument)])
        else:
            operands = slice(len(stack) - int(argument), None)
            stack[operands] = [_OPERATIONS[operation](*stack[operands])]
    return jnp.asarray(stack[0], float)
