"""Upkeep of the folder in which JAX keeps compiled kernels.

JAX never replaces a damaged entry. Its own size limit needs a lock and a pass over the folder for
every kernel that it writes, and fails on entries that were written without it.
"""

import glob
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

MAX_BYTES = 500_000_000
_FAILURE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def is_private(folder: Path) -> bool:
    """Whether nobody else can write to the folder, whose contents JAX runs.

    Windows keeps its permissions elsewhere, and gives each user a private folder for caches.
    """
    if not hasattr(os, "geteuid"):
        return True
    status = folder.stat()
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest are within the limit."""
    # Another run may be trimming too, and a cache that stays large changes no result.
    with suppress(OSError):
        entries = [(entry.path, entry.stat()) for entry in os.scandir(folder) if entry.is_file()]
        size = sum(status.st_size for _, status in entries)
        for path, status in sorted(entries, key=lambda e: max(e[1].st_atime, e[1].st_mtime)):
            if size <= MAX_BYTES:
                break
            Path(path).unlink(missing_ok=True)
            size -= status.st_size


def handle_failure(warning: str) -> bool:
    """Whether this is JAX's warning that the cache failed. If so, the kernel's entries are deleted.

    After a failed read JAX compiles the kernel and writes it again, and a failed write may have
    left part of an entry.
    """
    if not (failure := _FAILURE.match(warning)):
        return False
    import jax

    with suppress(OSError):
        folder = Path(jax.config.values["jax_compilation_cache_dir"])
        for entry in folder.glob(f"{glob.escape(failure[2])}-*"):
            entry.unlink()
    return True
