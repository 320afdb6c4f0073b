"""Checking that the components or factors of two results describe the same things."""

import numpy as np
import pandas as pd

from sgcjax._messages import Note, listing, note

# The usual least value of Tucker's congruence at which two sets of loadings count as similar.
_CONGRUENT = 0.85


def overlaps(loadings: pd.DataFrame, target: pd.DataFrame) -> np.ndarray | None:
    """The inner product of each set of `target`'s loadings (in rows) with each set of `loadings`.

    It is None if they are not loadings of the same columns.
    """
    if set(loadings.index) != set(target.index):
        return None
    return target.to_numpy()[target.index.get_indexer(loadings.index)].T @ loadings.to_numpy()


def incongruence_notes(loadings: pd.DataFrame, target: pd.DataFrame, remedy: str) -> list[Note]:
    """That some aligned components or factors are unlike those of `target`, if any are."""
    products = overlaps(loadings, target)
    if products is None:
        return []
    lengths = np.linalg.norm(loadings, axis=0) * np.linalg.norm(target, axis=0)
    unlike = loadings.columns[np.diag(products) < _CONGRUENT * lengths]
    text = (
        f"The loadings of {listing(unlike)} differ between the results, so their estimates "
        f"describe different things. {remedy}"
    )
    return [note("loadings_differ", text)] if len(unlike) else []
