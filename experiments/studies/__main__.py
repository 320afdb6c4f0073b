"""Run one of the studies behind the figures in docs/evidence/."""

import argparse
import importlib
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent


def main() -> None:
    names = sorted(path.stem for path in FOLDER.glob("[a-z]*.py"))
    parser = argparse.ArgumentParser(prog="python experiments/studies", description=__doc__)
    parser.add_argument("name", choices=names, metavar="NAME", help=", ".join(names))
    parser.add_argument("options", nargs=argparse.REMAINDER, help="NAME --help lists them")
    options = parser.parse_args()
    # Python puts this folder on the import path, but the studies import from the one above it.
    sys.path.insert(0, str(FOLDER.parent))
    sys.argv[0] = options.name
    importlib.import_module(f"studies.{options.name}").main(options.options)


if __name__ == "__main__":
    main()
