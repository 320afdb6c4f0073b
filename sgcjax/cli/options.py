"""The options that commands share, and the check that no output lands on an input."""

import os
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from sgcjax._errors import InputError
from sgcjax._extras import require
from sgcjax.cli.overwriting import check_replaceable
from sgcjax.cli.program import main
from sgcjax.data import defaults

Decorator = Callable[[Any], Any]
TABLES = (".csv", ".tsv", ".xlsx", ".parquet", ".json", ".txt")
_PLOTS = (".png", ".pdf", ".svg")
# The package that writes each kind of file. It is imported before the fit, so as to fail early.
_NEEDS = {
    ".xlsx": ("openpyxl", "files"),
    ".parquet": ("pyarrow", "files"),
    ".html": ("jinja2", "plot"),
    **dict.fromkeys(_PLOTS, ("matplotlib", "plot")),
}


class Input(click.Path):
    """A file to read."""

    def __init__(self) -> None:
        super().__init__(exists=True, dir_okay=False, path_type=Path)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(os.path.expanduser(value), param, ctx)


class Output(click.Path):
    """A file to write, with one of these endings."""

    def __init__(self, *endings: str) -> None:
        super().__init__(dir_okay=False, readable=False, path_type=Path)
        self.endings = endings

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(os.path.expanduser(value), param, ctx)

    def check(self, path: Path, others: Iterable[tuple[str, Path]]) -> None:
        """Refuse a path that cannot be written, or is one of `others` under any name."""
        target = Path(os.path.realpath(path))
        for role, other in others:
            linked = target.exists() and other.exists() and target.samefile(other)
            if linked or target == Path(os.path.realpath(other)):
                raise InputError(f"Writing {path} would overwrite {role}. Choose another name.")
        ending = path.suffix.lower()
        if ending not in self.endings:
            raise InputError(f"Cannot write {path}. End its name in {', '.join(self.endings)}.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
        if not os.access(target.parent, os.W_OK):
            raise InputError(f"Cannot write {path}: the folder {target.parent} is read-only.")
        if ending in _NEEDS:
            require(*_NEEDS[ending], f"Writing a {ending} file")


def names(flag: str, help: str, **settings: Any) -> Decorator:
    """An option that lists columns, with commas or by being repeated."""
    return click.option(flag, multiple=True, metavar="NAMES", help=help, **settings)


def output(help: str, endings: Iterable[str] = TABLES, flag: str = "") -> Decorator:
    flags = [flag] if flag else ["-o", "--output"]
    return click.option(*flags, type=Output(*endings), help=f"{help} ({', '.join(endings)}).")


def plot(what: str, flag: str = "--plot") -> Decorator:
    return output(f"Draw {what}", _PLOTS, flag)


# Each option of a fit is None unless it is given, so a saved model can refuse it.
FIT = (
    click.option(
        "--method",
        type=click.Choice(["rank", "bayes", "likelihood", "auto"]),
        help="rank is fast; bayes gives intervals for small or sparse tables too; likelihood "
        "is for imputing and predicting; auto takes rank where it is sound.  "
        f"[default: {defaults.METHOD}]",
    ),
    click.option(
        "--prior-rows",
        type=float,
        metavar="N",
        help="The weight of the weak prior of the likelihood and posterior fits, in rows; more "
        f"shrinks the correlations toward zero.  [default: {defaults.PRIOR_ROWS:g}]",
    ),
    click.option(
        "--chain-length",
        type=int,
        metavar="N",
        help="The draws kept from each chain of a posterior fit.  [default: 1000]",
    ),
    click.option("--memory", metavar="SIZE", help="A budget for arrays.  [default: 2GB]"),
)


def _count_or_share(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    return int(value) if value is not None and value.is_integer() else value


def components(default: str) -> Decorator:
    return click.option(
        "--components",
        type=float,
        callback=_count_or_share,
        metavar="N",
        help=f"How many components, or a share of variance such as 0.8.  [default: {default}]",
    )


FORMAT = click.option(
    "--format",
    "form",
    type=click.Choice(["text", "csv", "json"]),
    help="How to print the table.  [default: text]",
)
TABLE = (FORMAT, output("Write the table to a file"))
OUTCOME = click.option("--outcome", required=True, metavar="NAME", help="The column to explain.")
PREDICTORS = names("--predictors", "Columns, separated by commas.  [default: all the others]")
LEVEL = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The confidence level.",
)
VARIANCE = click.option(
    "--variance",
    type=click.Choice(["full", "paper"]),
    default="full",
    show_default=True,
    help="paper treats the cutoffs as known.",
)
PENALTY = (
    click.option("--penalty", type=click.Choice(["ridge", "lasso"]), help="Shrink coefficients."),
    click.option(
        "--strength", type=float, help="The penalty's weight.  [default: cross-validated]"
    ),
)
NETWORK = (
    click.option(
        "--penalty", type=float, help="A larger one gives fewer edges.  [default: by BIC]"
    ),
    click.option(
        "--gamma",
        default=0.5,
        show_default=True,
        help="The extended BIC's gamma. A larger one gives fewer edges.",
    ),
    click.option("--weighted", is_flag=True, help="Scale each pair's penalty by its noise."),
)
CUTS = click.option(
    "--cuts",
    type=float,
    multiple=True,
    help="Compare the bands between cuts; for a time, a horizon.",
)
AVERAGE = click.option("--average", is_flag=True, help="Average an effect over the rows.")
_DATA = (
    click.argument("file", type=Input()),
    click.option("--types", type=Input(), help="A types file, as sgcjax describe writes it."),
    names("--columns", "Use only these columns."),
    names("--drop", "Leave these columns out."),
    click.option(
        "--missing", multiple=True, metavar="CODES", help="Codes for a gap in any column: -99,999"
    ),
    names(
        "--covariates",
        "Condition on these as observed. Write a:b for an interaction, auto for the columns "
        f"of unordered categories, or none.  [default: {defaults.COVARIATES}]",
    ),
    names("--categorical", "Covariates whose numbers are codes for categories."),
    names("--spline", "Covariates that act through a curve."),
    click.option(
        "--censored",
        nargs=2,
        multiple=True,
        metavar="TIME EVENT",
        help="A time, and its event indicator.",
    ),
    click.option(
        "--subset", nargs=2, metavar="NAME VALUES", help="Fit only the rows with these values."
    ),
    click.option("--weights", metavar="NAME", help="The column of sampling weights."),
    click.option("--strata", metavar="NAME", help="The column of sampling strata."),
    click.option("--clusters", metavar="NAME", help="The column of primary sampling units."),
    click.option("--separator", metavar="CHAR", help="The character between fields, or 'tab'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1250."),
    click.option(
        "--header", type=click.IntRange(0), metavar="ROW", help="The row of names; 0 for none."
    ),
    click.option(
        "--sheet", metavar="NAME", help="An Excel sheet or SAS transport member: name or number."
    ),
    click.option("--force", is_flag=True, help="Replace an output that holds other work."),
)


def command(*options: Decorator, examples: list[str]) -> Decorator:
    """Add a command that reads FILE. Its function takes a `Job`, and then its own options."""

    def add(function: Callable[..., None]) -> click.Command:
        @wraps(function)
        def run(force: bool, **given: Any) -> None:
            from sgcjax.cli.job import Job

            context = click.get_current_context()
            _check_paths(context)
            if not force:
                _check_work(context)
            function(Job.taking(given, context.obj), **given)

        decorated = run
        for option in reversed([*options, *_DATA]):
            decorated = option(decorated)
        lines = "".join(f"\n  sgcjax {function.__name__} {example}" for example in examples)
        return main.command(epilog=f"\b\nExamples:{lines}")(decorated)

    return add


def _check_paths(context: click.Context) -> None:
    given = [(each.type, context.params.get(each.name or "")) for each in context.command.params]
    inputs = [path for kind, path in given if isinstance(path, Path) and type(kind) is not Output]
    taken = [(f"the input {path}", path) for path in inputs]
    for kind, path in given:
        if path and isinstance(kind, Output):
            kind.check(path, taken)
            taken.append((f"the output {path}", path))


def _check_work(context: click.Context) -> None:
    for each in context.command.params:
        if isinstance(each.type, Output) and (path := context.params.get(name := each.name or "")):
            default = context.get_parameter_source(name) is click.core.ParameterSource.DEFAULT
            check_replaceable(path, named=not default)
