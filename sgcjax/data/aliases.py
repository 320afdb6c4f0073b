"""Names for the types of the arguments that describe a table."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class _ForeignTable(Protocol):
    """A Polars or Arrow table. Neither library is imported unless a user brings one."""

    @property
    def schema(self) -> object: ...


FilePath: TypeAlias = str | os.PathLike[str]
# The keys of a mapping are column names, which can be of any one hashable type.
TableLike: TypeAlias = (
    pd.DataFrame | np.ndarray | FilePath | Mapping[Any, object] | Sequence[object] | _ForeignTable
)
# The name of one column, or the names of several.
Columns: TypeAlias = Hashable | Iterable[Hashable]
Types: TypeAlias = Mapping[Any, str | None] | Iterable[str | None]
Levels: TypeAlias = Mapping[Any, Iterable[Hashable]]
MissingCodes: TypeAlias = Hashable | Iterable[Hashable] | Mapping[Any, object]
# A column's name, or a value for each row.
DesignVariable: TypeAlias = Hashable | ArrayLike
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
# Names, with a tuple for an interaction; a mapping from name to kind; or "auto".
CovariateTerms: TypeAlias = Hashable | Iterable[Hashable] | Mapping[Any, str | None]
