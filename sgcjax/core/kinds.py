"""The six column types, and the cutoffs that each has."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sgcjax._errors import InputError

# An ordinal column has any number of cutoffs, from one up.
CUTOFF_COUNTS = {"continuous": 0, "truncated": 1, "capped": 1, "bounded": 2, "binary": 1}
DISCRETE = ("binary", "ordinal")


def check_kind(kind: str) -> None:
    if kind != "ordinal" and kind not in CUTOFF_COUNTS:
        known = ", ".join([*CUTOFF_COUNTS, "ordinal"])
        raise InputError(f"Unknown column type {kind!r}. The types are {known}.")


def check_cutoffs(kind: str, cutoffs: Array) -> None:
    check_kind(kind)
    needed = CUTOFF_COUNTS.get(kind, max(1, cutoffs.shape[-1]))
    if cutoffs.shape != (needed,):
        raise InputError(
            f"A {kind} column needs cutoffs of shape ({needed},), not {cutoffs.shape}."
        )


def are_valid(cutoffs: Array) -> Array:
    """Whether the cutoffs are numbers, and none is below the one before it."""
    return jnp.all(cutoffs[1:] >= cutoffs[:-1]) & ~jnp.isnan(cutoffs).any()


def tied_intervals(kind: str, n_cutoffs: int) -> np.ndarray:
    """For each interval that the cutoffs make of the latent line, whether it shows as one value."""
    tied = np.ones(n_cutoffs + 1, bool)
    if kind not in DISCRETE:
        tied[1 if kind in ("truncated", "bounded") else 0] = False
    return tied
