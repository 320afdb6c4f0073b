"""A file's bytes, and plain messages for whatever goes wrong in reading them."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sgcjax._errors import InputError, SGCError
from sgcjax.data import limits

_GZIP = b"\x1f\x8b"
_CHUNK_BYTES = 1 << 24


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    """Turn a library's failure to read `path` into an `InputError`."""
    try:
        yield
    except (SGCError, MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        # Each library has its own errors for a damaged file, with no common base.
        raise InputError(
            f"Cannot read {path} ({str(error).strip() or type(error).__name__}). It may be "
            "damaged or incomplete. Save or download it again."
        ) from error


def contents(file: Path) -> bytes:
    """The bytes of a file, unpacked if it is gzipped."""
    if not file.exists():
        raise InputError(f"There is no file {file}. Check its name and folder.")
    if file.is_dir():
        raise InputError(f"{file} is a folder. Give the path of a file in it.")
    remedy = "Save only the rows and columns that you need."
    limits.check(file.name, file.stat().st_size, limits.MAX_FILE_BYTES, "bytes", remedy)
    data = file.read_bytes()
    return _unpacked(data, file.name) if data.startswith(_GZIP) else data


def _unpacked(data: bytes, name: str) -> bytes:
    limit = limits.unpacked_limit(len(data), limits.SMALL_GZIP_BYTES)
    chunks, size = [], 0
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            if size > limit:
                raise InputError(
                    f"{name} unpacks to over {limit:,} bytes, which is the limit for a gzip file "
                    "of its size. If it really is so large a table, unpack it first."
                )
            # A large file is measured first and unpacked again, so a refusal takes little memory.
            if size <= limits.SMALL_GZIP_BYTES:
                chunks.append(chunk)
    return b"".join(chunks) if size <= limits.SMALL_GZIP_BYTES else gzip.decompress(data)
