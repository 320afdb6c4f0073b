"""What can go wrong with a pair of columns."""

from enum import IntEnum


class Status(IntEnum):
    """The numbers are written to saved models, so they never change."""

    OK = 0
    BOUNDARY = 1
    NEVER_TOGETHER = 2
    CONSTANT = 3


REASONS = {
    Status.OK: "ok",
    Status.BOUNDARY: "at the boundary (an empty cell or a copied column)",
    Status.NEVER_TOGETHER: "never seen together",
    Status.CONSTANT: "constant on the shared rows",
}
