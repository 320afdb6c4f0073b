"""The program: its errors, its warnings, and its compilation cache."""

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from sgcjax import __version__
from sgcjax._errors import SGCError, SGCWarning, message_of
from sgcjax._messages import Note, worded
from sgcjax.cli import cache
from sgcjax.cli.interrupts import insistent_interrupts

_INTERRUPTED = 130


class _Program(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        # On Windows, click would replace a column name such as "Smoker?" or "a*b" by file names.
        kwargs["windows_expand_args"] = False
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        try:
            with insistent_interrupts(), _plain_warnings() as ctx.obj:
                return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(_INTERRUPTED)
        except SGCError as error:
            raise click.ClickException(_one_line(message_of(error))) from error
        except MemoryError as error:
            message = "Out of memory. Lower --memory, or choose fewer columns with --columns."
            raise click.ClickException(message) from error
        except BrokenPipeError:
            # A reader such as `head` has had enough, and click ends quietly.
            raise
        except OSError as error:
            where = f": {error.filename}" if error.filename else ""
            if not where and _discard_unwritable_output():
                message = f"Cannot write to standard output: {error.strerror}."
                raise click.ClickException(message) from error
            raise click.ClickException(f"{error.strerror or error}{where}.") from error


def _discard_unwritable_output() -> bool:
    """Whether standard output is stuck. If so it is emptied, or Python would try again on exit."""
    try:
        sys.stdout.flush()
        os.write(sys.stdout.fileno(), b"")
    except io.UnsupportedOperation:
        return False
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return True
    return False


@click.group(
    cls=_Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="""\b
Examples:
  sgcjax demo
  sgcjax describe study.sav -o types.csv
  sgcjax regress study.sav --types types.csv --outcome died
  sgcjax report study.sav --types types.csv --outcome died -o report.html""",
)
@click.version_option(__version__, prog_name="sgcjax")
def main() -> None:
    """Latent correlation, regression, components and imputation for tables of mixed type.

    Reads delimited text, Excel, Parquet, SAS, SPSS and Stata files. Each command has its own
    --help, with examples.
    """


@contextmanager
def _plain_warnings() -> Iterator[list[Note]]:
    """Print each warning once, as a plain line, and collect those about the data."""
    records: list[Note] = []
    printed: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        record = message.note if isinstance(message, SGCWarning) else None
        text = _one_line(str(message) if record is None else record)
        if text in printed or cache.handle_failure(text):
            return
        if record is not None and record.code == "uncensored_time":
            # The command gives this warning first, from all the columns in the file.
            said = {name for one in records if one.code == record.code for name in one.columns}
            if said.issuperset(record.columns):
                return
        printed.add(text)
        click.echo(f"Warning: {text}", err=True)
        if record is not None:
            records.append(record)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SGCWarning)
        # These are not printed: a cache that cannot be used costs time, and changes no result.
        warnings.filterwarnings("always", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = show
        yield records


def _one_line(message: str) -> str:
    return " ".join(worded(message, "command line").splitlines())


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs, in the user's cache folder unless JAX was given one."""
    import jax
    import platformdirs

    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen is not None and (not chosen or "://" in chosen):
        return
    folder = Path(chosen or platformdirs.user_cache_path("sgcjax", appauthor=False) / "kernels")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        private = cache.is_private(folder)
    except OSError:
        return
    if not private:
        jax.config.update("jax_enable_compilation_cache", False)
        warnings.warn(
            f"Other users can write to {folder}, so the compiled code in it is not run, and "
            "commands are slower. Delete it, or set JAX_COMPILATION_CACHE_DIR to a folder that "
            "only you can write to.",
            stacklevel=1,
        )
    elif chosen is None:
        cache.trim(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
