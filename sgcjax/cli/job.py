"""One run of a command: its source, and where its table and plots go."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import pandas as pd

from sgcjax._atomic import replacing
from sgcjax._errors import InputError
from sgcjax._extras import require
from sgcjax._messages import Note, worded
from sgcjax.cli.source import Source
from sgcjax.output import tables
from sgcjax.output.canvas import save_figure

if TYPE_CHECKING:
    from sgcjax import Summary


@dataclass(frozen=True)
class Job:
    """One run of a command. `form` is its --format, and `warnings` has those issued so far."""

    source: Source
    output: Path | None
    form: str | None
    warnings: list[Note]

    @classmethod
    def taking(cls, given: dict[str, Any], warnings: list[Note]) -> Job:
        """The job that `given` describes. Its options are taken out of `given`."""
        output, form = given.pop("output", None), given.pop("form", None)
        if output and form and output.suffix.lower() != f".{form}".replace("text", "txt"):
            raise InputError(f"--format {form} contradicts the name {output}. Leave --format out.")
        return cls(Source.taking(given), output, form, warnings)

    def show_summary(self, summary: Summary, **details: object) -> None:
        """Print or write a result from its description. `details` are added to its own in JSON."""
        self.show(summary.tables[0].data, as_text(summary), **summary.details, **details)

    def show(self, table: pd.DataFrame, text: str | None = None, **details: object) -> None:
        """Print or write a table. `text` is its readable form, and `details` go into JSON."""
        details["warnings"] = [worded(warning, "command line") for warning in self.warnings]
        form = self.form or ("csv" if text is None else "text")
        if self.output is not None:
            self.write(self.output, table, text, **details)
        elif form == "text":
            click.echo(tables.as_text(table) if text is None else str(text))
        else:
            content = tables.as_csv(table) if form == "csv" else tables.as_json(table, details)
            # Programs read these, so they are UTF-8 whatever the terminal's encoding.
            click.echo(content.encode(), sys.stdout.buffer, nl=False)

    def write(self, path: Path, table: pd.DataFrame, text: str | None = None, **more: Any) -> None:
        tables.write(path, table, text, more)
        wrote(path)

    def plot(self, path: Path | None, draw: Callable[[], Any]) -> None:
        """Save the Axes that `draw` returns, if a file was asked for."""
        if path is None:
            return
        without_windows()
        with replacing(path) as scratch:
            save_figure(draw, scratch, path.suffix[1:].lower())
        wrote(path)


def as_text(summary: Summary) -> str:
    """A summary's text, with its notes in the command line's terms."""
    notes = [worded(note, "command line") for note in summary.notes]
    return type(summary)(summary.heading, summary.tables, notes)


def without_windows() -> None:
    """Draw without a display, whichever backend the user's settings name."""
    require("matplotlib", "plot", "Plotting").use("agg")


def wrote(path: Path) -> None:
    click.echo(f"Wrote {path}.", err=True)
