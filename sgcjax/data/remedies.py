"""Phrases that name a remedy, worded for Python, the command line and the types file."""

from collections.abc import Hashable, Mapping, Sequence

from sgcjax._messages import Message, listing

_TYPES_FILE = "in a types file (see sgcjax describe --help)"

# Each completes a sentence, as in "Leave it out " + BY_DROPPING + ".".
BY_DROPPING = Message("with columns=[...]", "with --drop", "with the type skip")
BY_CHOOSING = Message("with columns=[...]", "with --columns")
BY_LEVELS = Message("with levels=", _TYPES_FILE, "in the types file's levels")
BY_MISSING = Message("with missing=[...]", "with --missing", "in the types file's missing codes")
DECLARE_TYPE = Message(
    "declare its type with types=", f"declare its type {_TYPES_FILE}", "give it a type"
)
OR_LEAVE_OUT = "or leave it out " + BY_DROPPING + "."


def as_covariate(name: Hashable) -> Message:
    """Completes "Adjust for it ..." with the setting that makes this column a covariate."""
    return Message(
        f"with covariates=[{listing([name])}]",
        f"with --covariates {name}",
        "with the type categorical",
    )


def reader_option(name: str) -> Message:
    """An option of `sgcjax.read`, which `fit` does not take."""
    return Message(f"the {name} option of sgcjax.read", f"--{name}")


def header_row(row: int) -> Message:
    """The option that names the row of column names, where 0 stands for none."""
    return Message(f"sgcjax.read header={row or False}", f"--header {row}")


def by_missing_codes(codes: Mapping[Hashable, Sequence[Hashable]]) -> Message:
    """The setting to paste that declares these codes missing, each in its own column."""
    python = ", ".join(
        f"{listing([name])}: [{listing(own, len(own))}]" for name, own in codes.items()
    )
    every = list(dict.fromkeys(code for own in codes.values() for code in own))
    flags = " ".join(f"--missing {listing([code])}" for code in every)
    return Message(
        f"with missing={{{python}}}",
        f"with {flags} (for every column) or {_TYPES_FILE}",
        f"by writing {' | '.join(map(str, every))} under missing",
    )
