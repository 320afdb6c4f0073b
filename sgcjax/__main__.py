"""`python -m sgcjax`."""

from sgcjax.cli import main

main(prog_name="sgcjax")
