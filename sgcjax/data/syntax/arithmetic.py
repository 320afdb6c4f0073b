"""Parsing the arithmetic on either side of == and to the right of :=."""

from collections.abc import Sequence

from sgcjax._messages import listing
from sgcjax.data.syntax.tokens import Token, mistake, quoted

FUNCTIONS = ("sqrt", "exp", "log", "abs")
_DEEPEST = 30


def postfix(tokens: Sequence[Token], line: int) -> tuple[Token, ...]:
    """An expression's tokens with each operation after its operands, by R's precedence.

    The kind of a function is its name, and that of a leading minus is "negative".
    """
    parser = _Parser(tokens, line)
    parser.sum(0)
    if parser.next.kind != "end":
        raise mistake(parser.next.line, f"{quoted(parser.next.text)} is out of place.")
    return tuple(parser.output)


class _Parser:
    def __init__(self, tokens: Sequence[Token], line: int) -> None:
        self._waiting = [Token("end", "", tokens[-1].line if tokens else line), *reversed(tokens)]
        self.output: list[Token] = []

    @property
    def next(self) -> Token:
        return self._waiting[-1]

    def sum(self, depth: int) -> None:
        self._product(depth)
        while self.next.kind in ("+", "-"):
            sign = self._waiting.pop()
            self._product(depth)
            self.output.append(sign)

    def _product(self, depth: int) -> None:
        self._signed(depth)
        while self.next.kind in ("*", "/"):
            sign = self._waiting.pop()
            self._signed(depth)
            self.output.append(sign)

    def _signed(self, depth: int) -> None:
        if depth > _DEEPEST:
            raise mistake(self.next.line, f"The expression is nested more than {_DEEPEST} deep.")
        if self.next.kind in ("+", "-"):
            sign = self._waiting.pop()
            self._signed(depth + 1)
            if sign.kind == "-":
                self.output.append(sign._replace(kind="negative"))
            return
        self._operand(depth)
        if self.next.kind == "^":
            sign = self._waiting.pop()
            self._signed(depth + 1)
            self.output.append(sign)

    def _operand(self, depth: int) -> None:
        if self.next.kind == "(":
            self._bracketed(depth)
            return
        token = self._waiting.pop()
        if token.kind not in ("name", "number"):
            where = "at the end" if token.kind == "end" else f"before {quoted(token.text)}"
            raise mistake(token.line, f"A label or a number is missing {where}.")
        if token.kind == "name" and self.next.kind == "(":
            if token.text not in FUNCTIONS:
                known = f"The functions are {listing(FUNCTIONS)}."
                raise mistake(token.line, f"{quoted(token.text)} is not a function. {known}")
            self._bracketed(depth)
            token = token._replace(kind=token.text)
        self.output.append(token)

    def _bracketed(self, depth: int) -> None:
        opening = self._waiting.pop()
        self.sum(depth + 1)
        if self._waiting.pop().kind != ")":
            raise mistake(opening.line, "A bracket is not closed.")
