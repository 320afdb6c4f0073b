"""Optional dependencies, imported when first used."""

from importlib import import_module
from types import ModuleType

from sgcjax._errors import SGCError


class MissingExtraError(SGCError, ImportError):
    """A feature needs a package that is not installed."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.split('.')[0]}. In your copy of the sgcjax repository, run: "
            f'pip install ".[{extra}]"'
        ) from error
