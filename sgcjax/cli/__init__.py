"""The command line. Commands import pandas and JAX only when they run, so `--help` is quick."""

from sgcjax.cli import analyses, regressions, rows, scales, start  # noqa: F401  (add commands)
from sgcjax.cli.program import main

__all__ = ["main"]
