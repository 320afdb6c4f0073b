"""Splitting a model's text into statements, each a list of names, numbers and symbols."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sgcjax._errors import InputError
from sgcjax._messages import listing

MOST_CHARACTERS = 50_000
OPERATORS = ("=~", "~~", "~", ":=", "==")
_NO_MEANS = "Every variable has a mean of 0 and a variance of 1 here, so leave this statement out."
_UNSUPPORTED = {
    "~*~": f"Scaling factors (~*~) cannot be set. {_NO_MEANS}",
    "|": "Thresholds (|) cannot be set, as they come from each column's own distribution.",
    "<~": "Composites (<~) are not supported. Regress a factor on its causes with ~.",
    "<": "Inequalities are not supported. Fix the parameter at its bound instead.",
    ">": "Inequalities are not supported. Fix the parameter at its bound instead.",
    ":": "Interactions, levels and blocks of groups (:) are not supported.",
    "=": "There is no operator =. Use =~ for a factor, := for a definition or == for an equality.",
    "`": "A name in backticks is empty, or is not closed on its line.",
}
_TOKEN = re.compile(
    r"""(?P<end>\r\n|[\n\r;])
    | (?P<skip>[\s\ufeff]|[#!][^\n\r]*)
    | `(?P<quoted>[^`\n\r]+)`
    | (?P<number>(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?))(?![\w.])
    | (?P<name>[\w.]+)
    | (?P<symbol>=[ \t]*~|~\*~|~~|<~|:=|==|.)""",
    re.VERBOSE,
)
_LONGEST_SHOWN = 60


class Token(NamedTuple):
    """`kind` is "name", "number" or the symbol itself."""

    kind: str
    text: str
    line: int


def mistake(line: int, text: str) -> InputError:
    return InputError(f"Line {line} of the model: {text}")


def quoted(text: str) -> str:
    """A piece of the user's text, for a message."""
    return listing([text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}…"])


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the known name nearest to a misspelt one, if any is near."""
    by_lower_case = {each.lower(): each for each in known}
    close = difflib.get_close_matches(name.lower()[:200], by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {quoted(by_lower_case[close[0]])}?" if close else ""


def statements(syntax: object) -> list[list[Token]]:
    """The tokens of each statement. A sign at the end or start of a line continues a statement."""
    if not isinstance(syntax, str):
        raise InputError(
            f'The model must be text, such as "f =~ x1 + x2 + x3", not {type(syntax).__name__}.'
        )
    if len(syntax) > MOST_CHARACTERS:
        raise InputError(
            f"The model has {len(syntax):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Fit its parts separately."
        )
    found: list[list[Token]] = []
    for tokens in filter(None, _lines(syntax)):
        unfinished = found and found[-1][-1].kind not in ("name", "number", ")")
        starts_anew = any(token.kind in OPERATORS for token in tokens)
        if found and not starts_anew and (unfinished or tokens[0].kind in ("+", "-", "*", "/")):
            found[-1] += tokens
        else:
            found.append(tokens)
    return found


def _lines(syntax: str) -> Iterator[list[Token]]:
    line, tokens = 1, list[Token]()
    for match in _TOKEN.finditer(syntax):
        kind = str(match.lastgroup)
        text = match[kind]
        if kind == "end":
            yield tokens
            line, tokens = line + (text != ";"), []
        elif kind == "symbol":
            symbol = "".join(text.split())
            if symbol in _UNSUPPORTED:
                raise mistake(line, _UNSUPPORTED[symbol])
            tokens.append(Token(symbol, symbol, line))
        elif kind == "number" and not math.isfinite(float(text)):
            raise mistake(line, f"The number {quoted(text)} is too large.")
        elif kind != "skip":
            tokens.append(Token("name" if kind == "quoted" else kind, text, line))
    yield tokens
