"""Opening a saved model."""

import os
from collections.abc import Sequence
from typing import Any

from sgcjax.estimate.resources import Resources
from sgcjax.model.archive import read_estimate
from sgcjax.model.front import Model


def load(
    path: str | os.PathLike[str],
    *,
    memory: float | str | None = None,
    devices: Sequence[Any] | None = None,
) -> Model:
    """The model that `model.save(path)` wrote. Nothing in the file is executed.

    `memory` and `devices` are those of `fit`. They belong to a machine, so they are not saved.
    """
    return Model(read_estimate(path, Resources.from_options(memory, devices)))
