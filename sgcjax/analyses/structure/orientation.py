"""Checking that the components or factors of two results describe the same things."""

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import Note, listing, note

# The usual least value of Tucker's congruence at which two sets of loadings count as similar.
_CONGRUENT = 0.85


def congruences(loadings: pd.DataFrame, reference: pd.DataFrame) -> np.ndarray:
    """Tucker's coefficient of each column of `reference` (in rows) with each of `loadings`."""
    if odd := set(loadings.index) ^ set(reference.index):
        raise InputError(
            f"Only one of the results has {listing(sorted(odd, key=str))} among its predictors or "
            "columns, so their loadings describe different things. Use the same ones in each."
        )
    own = loadings.to_numpy()
    theirs = reference.to_numpy()[reference.index.get_indexer(loadings.index)]
    lengths = np.outer(np.linalg.norm(theirs, axis=0), np.linalg.norm(own, axis=0))
    return theirs.T @ own / np.maximum(lengths, np.finfo(float).tiny)


def incongruence_notes(loadings: pd.DataFrame, reference: pd.DataFrame, remedy: str) -> list[Note]:
    """That some aligned components or factors are unlike those of the reference, if any are."""
    unlike = loadings.columns[np.diag(congruences(loadings, reference)) < _CONGRUENT]
    text = (
        f"The loadings of {listing(unlike)} differ between the results, so their estimates "
        f"describe different things. {remedy}"
    )
    return [note("loadings_differ", text)] if len(unlike) else []
