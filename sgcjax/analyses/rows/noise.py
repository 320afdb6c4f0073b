"""Random numbers for rows that depend on each row's label, and not on the other rows."""

import jax
import numpy as np
import pandas as pd
from jax import Array

from sgcjax.runtime.kernels import Effort, bucket, map_blocks
from sgcjax.runtime.resources import Resources

_BLOCK = 1024


def row_identities(index: pd.Index) -> np.ndarray:
    """Three 32-bit words for each row: two from its label, and how often that came before."""
    hashes = pd.util.hash_pandas_object(index).reset_index(drop=True)
    repeats = hashes.groupby(hashes).cumcount().to_numpy(np.uint64)
    return np.column_stack([*np.divmod(hashes.to_numpy(), 2**32), repeats]).astype(np.uint32)


def row_normals(
    identities: np.ndarray, seed: np.ndarray, n_columns: int, resources: Resources
) -> np.ndarray:
    """Two standard normals for each cell, as 2 × rows × columns. `seed` is two 32-bit words."""
    normals = map_blocks(
        _normals,
        (seed,),
        (identities,),
        block=_BLOCK,
        resources=resources,
        description="Random numbers",
        effort=Effort.USUAL,
        width=bucket(n_columns, 16),
    )
    return normals[..., :n_columns].swapaxes(0, 1)


def _normals(seed: Array, identities: Array, *, width: int) -> Array:
    def for_row(identity: Array) -> Array:
        key = jax.random.wrap_key_data(seed, impl="threefry2x32")
        for word in identity:
            key = jax.random.fold_in(key, word)
        return jax.random.normal(key, (2, width))

    return jax.vmap(for_row)(identities)
