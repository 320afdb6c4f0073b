"""The options that give a structural model's text, and the groups in which to test it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sgcjax._errors import InputError
from sgcjax.cli import options

if TYPE_CHECKING:
    from sgcjax.cli.source import Source
    from sgcjax.output.scale_sections import ScalePlan

# No character takes more than four bytes.
_BYTES_PER_CHARACTER = 4


class ModelText(click.ParamType):
    """A model in lavaan's syntax, or the path of a file that holds one."""

    name = "MODEL"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if isinstance(value, str) and "~" in value[1:] and not os.path.isfile(value):
            return value
        return options.Input().convert(value, param, ctx)


def model_option(flag: str, help: str, *, required: bool = False) -> options.Decorator:
    return click.option(flag, type=ModelText(), required=required, help=help)


def read_model(given: str | Path) -> str:
    from sgcjax.data.syntax.tokens import MOST_CHARACTERS

    if isinstance(given, str):
        return given
    with given.open("rb") as file:
        content = file.read(limit := _BYTES_PER_CHARACTER * MOST_CHARACTERS)
    if len(content) == limit:
        raise InputError(
            f"{given} is too long for a model, whose limit is {MOST_CHARACTERS:,} characters."
        )
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
    except UnicodeDecodeError as error:
        raise InputError(f"{given} is not plain text. Save the model as text in UTF-8.") from error


def model_columns(source: Source, syntax: str) -> list[Any]:
    """The columns that a model names, which are checked before anything is fitted."""
    from sgcjax.data.syntax.parser import parse

    parsed = parse(syntax)
    if source.is_model:
        return []
    parsed.check_columns(source.column_names)
    return parsed.columns


def group_labels(source: Source, name: str) -> Any:
    """Each row's group, with the codes for gaps left out; for a saved model, its column's name."""
    import pandas as pd

    from sgcjax.data.values import key

    column = source.name(name, "--groups")
    if source.is_model:
        return column
    cells, entry = source.frame_with([column])[column], source.entries[column]
    gaps = {key(code) for code in entry.missing}
    cells = cells.mask(cells.astype(object).map(lambda cell: pd.isna(cell) or key(cell) in gaps))
    # Whole numbers with gaps are read as decimals, which would name a group "1.0".
    return cells.convert_dtypes()


def scale_plan(
    source: Source, scales: tuple[str, ...], sem: str | Path | None, groups: str | None
) -> tuple[ScalePlan, list[Any]]:
    """What the report's options ask for, and the columns that it needs."""
    from sgcjax.output.scale_sections import ScalePlan

    if groups is not None and sem is None:
        raise click.UsageError("--groups needs a factor model. Add --sem.")
    items = [source.names([each], "--scale") for each in scales]
    syntax = None if sem is None else read_model(sem)
    needed = [name for own in items for name in own]
    needed += [] if syntax is None else model_columns(source, syntax)
    return ScalePlan(
        items, syntax, None if groups is None else group_labels(source, groups)
    ), needed
