"""Reading the files that researchers have, as they saved them."""

from sgcjax.data.files.formats import read

__all__ = ["read"]
