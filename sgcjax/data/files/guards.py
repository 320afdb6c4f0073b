"""The apostrophe that keeps a spreadsheet from evaluating text in a CSV file."""

import re

# What a spreadsheet would evaluate. Signed numbers, and bare signs such as "++", are safe. Text
# that already has apostrophes before it gets one more, so that taking one off gives it back.
_FORMULA = re.compile(r"'*\s*([=@]|[+-](?![+-]*\s*$|[\d.,]+([eE][+-]?\d+)?\s*%?\s*$))")


def guarded(text: str) -> str:
    """Text behind an apostrophe, if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """Text without the apostrophe that `guarded` gave it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
