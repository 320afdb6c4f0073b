"""What the plots share: figures, colours, and names drawn as plain text."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._extras import require
from sgcjax._messages import note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Labels: TypeAlias = Mapping[Any, str] | pd.Series | None

# Okabe and Ito's colours for colour-blind readers. Series differ in their markers as well.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#767676"
# Points of type for names, and the inches that a line of them takes.
FONT, LINE = 8.0, 0.16
_LONGEST_NAME = 60
_MOST_INCHES, _MOST_PIXELS = 40.0, 5000


class Names:
    """Turns column names into text for a plot."""

    def __init__(self, labels: Labels, *sources: object) -> None:
        self._matplotlib = require("matplotlib", "plot", "Plotting")
        if not (labels is None or isinstance(labels, Mapping | pd.Series)):
            raise InputError("labels must map names to text, as in {'crp': 'C-reactive protein'}.")
        self._labels: dict[Hashable, Any] = {}
        for source in sources:
            self._labels |= (
                {} if isinstance(source, pd.DataFrame) else getattr(source, "labels", {})
            )
        self._labels |= {} if labels is None else dict(labels.items())

    def __call__(self, name: Hashable) -> str:
        label = self._labels.get(name)
        text = " ".join(str(name if pd.isna(label) or label == "" else label).split())
        if len(text) > _LONGEST_NAME:
            # Questionnaire items often differ only at their ends.
            text = f"{text[: _LONGEST_NAME // 2]}…{text[1 - _LONGEST_NAME // 2 :]}"
        return self.literal(text)

    def literal(self, text: object) -> str:
        """Text that Matplotlib will not typeset as mathematics."""
        parsed = self._matplotlib.rcParams["text.parse_math"]
        # A control character would make an SVG file invalid.
        shown = "".join(char if char.isprintable() else " " for char in str(text))
        return shown.replace("$", r"\$") if parsed else shown


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """`ax`, or else the Axes of a new figure of this many inches."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def save_figure(draw: Callable[[], Axes | Figure], target: Any, form: str) -> None:
    """Draw a new figure, write it to a path or a stream, and close it."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    # Text stays text: journals ask for that in a PDF, and a browser has fonts for any script.
    settings = {"svg.fonttype": "none", "pdf.fonttype": 42, "text.usetex": False}
    with pyplot.rc_context(settings), warnings.catch_warnings(record=True) as caught:
        figure = draw().figure
        try:
            inches = max(figure.bbox.size) / figure.dpi
            figure.savefig(target, format=form, dpi=min(200, _MOST_PIXELS / inches))  # type: ignore[union-attr]
        finally:
            pyplot.close(figure)
    glyphs = [each for each in caught if "missing from font" in str(each.message)]
    if glyphs and form != "svg":
        text = "The plot's font lacks some characters of the names. Draw it as .svg to show them."
        warn(note("missing_glyphs", text))
    for each in caught:
        if each not in glyphs:
            warnings.warn(each.message, stacklevel=2)


def widest(texts: Iterable[str], font: float = FONT) -> float:
    """The inches that the widest of these texts takes."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    style = FontProperties(size=font)
    longest = sorted(texts, key=len)[-20:]
    sizes = (text_to_path.get_text_width_height_descent(text, style, False) for text in longest)
    return max((size[0] for size in sizes), default=0.0) / 72


def line_height(count: int, wanted: float) -> tuple[float, float]:
    """Inches for each of `count` lines, and their type size: less if the figure would be huge."""
    height = min(wanted, _MOST_INCHES / max(count, 1))
    return height, min(FONT, FONT * height / LINE)


def cluster_order(distance: np.ndarray) -> np.ndarray:
    """An order that puts near items side by side, by average linkage."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(distance) < 3:
        return np.arange(len(distance))
    pairs = distance[np.triu_indices(len(distance), 1)]
    # The optimal ordering takes cubic time.
    return leaves_list(linkage(pairs, "average", optimal_ordering=len(distance) <= 500))


def draw_cells(ax: Axes, values: np.ndarray, limit: float, title: str, *, numbers: bool) -> None:
    """A grid from blue at `-limit` to red at `limit`, with its colour bar. NaN is hatched."""
    from matplotlib.patches import Rectangle

    image = ax.imshow(values, "RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    image.set_interpolation("nearest")
    if np.isnan(values).any():
        ax.add_patch(
            Rectangle(
                (0, 0), 1, 1, transform=ax.transAxes, fc="w", ec=GREY, hatch="////", zorder=-1
            )
        )
    bar = ax.figure.colorbar(image, ax=ax, shrink=min(1, 20 / len(values)), fraction=0.08, pad=0.02)
    bar.set_label(title, size=FONT + 1)
    bar.ax.tick_params(labelsize=FONT)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for row, column in np.argwhere(np.isfinite(values)) if numbers else ():
        value = values[row, column]
        color = "white" if abs(value) > 0.62 * limit else "black"
        text = f"{value:z.2f}".replace("-", "−")
        ax.text(
            column, row, text, ha="center", va="center", size=FONT, color=color, in_layout=False
        )
