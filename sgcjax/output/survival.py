"""The model's survival curves beside Kaplan and Meier's."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from sgcjax import Model
from sgcjax._errors import InputError
from sgcjax.output.canvas import COLORS, FONT, GREY, Labels, Names, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def survival(
    model: Model,
    time: Hashable,
    by: Hashable | None = None,
    *,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Kaplan and Meier's curve as a solid line, and the mean of the rows' fitted ones as dashed.

    Args:
        by: a column or covariate. Each of its levels, or each third of its values, gets a pair.
    """
    if not isinstance(model, Model):
        raise InputError("survival takes a model that was fitted with censored=, and its time.")
    curves, names = model.survival(time, by), Names(labels, model)
    ax = axes(ax, 6.0, 4.0)
    origin = min(0, curves["time"].min())
    for color, (group, own) in zip(COLORS, curves.groupby("group", sort=False), strict=False):
        times = np.append(origin, own["time"])
        label = (
            None
            if by is None
            else names.literal(f"{group:g}" if isinstance(group, float) else group)
        )
        ax.step(
            times, np.append(1, own["kaplan_meier"]), where="post", color=color, lw=1.3, label=label
        )
        ax.plot(times, np.append(1, own["fitted"]), color=color, lw=1.3, ls="--")
    ax.plot([], [], color=GREY, lw=1.3, label="Kaplan–Meier")
    ax.plot([], [], color=GREY, lw=1.3, ls="--", label="Model")
    title = None if by is None else names(by)
    ax.legend(title=title, fontsize=FONT, title_fontsize=FONT, frameon=False, loc="lower left")
    ax.set(xlim=(origin, None), ylim=(0, 1.02))
    ax.set_xlabel(names(time), size=FONT + 1)
    ax.set_ylabel("Share with no event yet", size=FONT + 1)
    ax.tick_params(labelsize=FONT)
    ax.spines[["right", "top"]].set_visible(False)
    return ax
