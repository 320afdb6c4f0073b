"""One section of the report, in the form that its template reads."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sgcjax.output.canvas import save_figure


@dataclass
class Section:
    """A heading over blocks: paragraphs, figures and tables, as the template reads them."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def say(self, *lines: str) -> None:
        self.blocks.append({"lines": lines})

    def figure(self, caption: str, draw: Callable[[], Any]) -> None:
        # As an image, a plot's text is never part of the page's markup.
        picture = io.BytesIO()
        save_figure(draw, picture, "svg")
        self.blocks.append(
            {"caption": caption, "svg": base64.b64encode(picture.getvalue()).decode()}
        )

    def table(self, caption: str, table: pd.DataFrame, decimals: int = 3) -> None:
        columns = [
            [_cell(str(name), cell, decimals) for cell in cells] for name, cells in table.items()
        ]
        numeric = [cells.dtype.kind in "iuf" for _, cells in table.items()]
        rows = [list(zip(row, numeric, strict=True)) for row in zip(*columns, strict=True)]
        heads = list(zip(map(str, table.columns), numeric, strict=True))
        self.blocks.append({"caption": caption, "heads": heads, "rows": rows})


def _cell(heading: str, value: Any, decimals: int) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "withheld"
    if heading in ("share", "cumulative"):
        return f"{value:.1%}"
    is_pvalue = heading in ("p", "adjusted p")
    if is_pvalue and value < 0.001:
        return "<0.001"
    return f"{value:z.{3 if is_pvalue else decimals}f}".replace("-", "−")
