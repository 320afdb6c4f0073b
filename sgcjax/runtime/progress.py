"""A progress bar for long work, shown only where a person is watching."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
_DELAY_SECONDS = 2.0


def progress(steps: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Iterate over `steps`, with a bar on a terminal or in a notebook once it gets slow."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not watched:
        return iter(steps)
    try:
        from tqdm.auto import tqdm
    except ImportError:
        # The GPU check runs with only the numerical packages.
        return iter(steps)
    return iter(tqdm(steps, desc=description, total=total, delay=_DELAY_SECONDS, leave=False))
