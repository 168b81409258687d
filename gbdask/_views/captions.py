"""The names of clusters on the map, where they hide no ball and no other name."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from scipy import ndimage

from .._base.text import printable
from .._base.types import Array
from .palette import label_colors

MOST_CAPTIONS = 40

_CELLS = 240  # along the longer side of the map
_TRIED = 4000  # places for a name
_FARTHEST = 0.15  # of the map's longer side, from a name to its cluster; longer lines confuse
_ALWAYS = 10  # so many names may lie farther
_LONGEST = 60  # characters
_LINE = 24


def caption(label: int, name: str) -> str:
    text = f"{label}:\N{NO-BREAK SPACE}{printable(name, _LONGEST)}" if name else str(label)
    return textwrap.fill(text, _LINE, break_long_words=" " not in name, break_on_hyphens=False)


def free_places(dots: Array, reach: float, anchors: Array, boxes: Array, frame: Array) -> Array:
    """For each box in turn, the nearest centre at which it covers nothing; NaN if none is near.

    If it can be, the line to the anchor crosses no earlier box. All are in the same units,
    from the corner of the ``frame``. ``reach`` is a dot's radius.
    """
    cell = frame.max() / _CELLS
    shape = np.ceil(frame / cell).astype(int)
    x, y = ((np.arange(side) + 0.5) * cell for side in shape)

    def cells(points: Array) -> tuple[Array, ...]:
        inside = ((points >= 0) & (points < frame)).all(axis=1)
        return tuple((points[inside] // cell).astype(int).T)

    taken = np.zeros(shape, bool)
    taken[cells(dots)] = True
    taken = ndimage.maximum_filter(taken, 2 * int(np.ceil(reach / cell)) + 1)
    places, written = np.full(anchors.shape, np.nan), np.zeros(shape, bool)
    for i, ((left, top), box) in enumerate(zip(anchors, boxes / 2, strict=True)):
        size = 2 * np.ceil(box / cell).astype(int) + 1
        blocked = ndimage.maximum_filter(taken, size, mode="constant", cval=True)
        across, up = np.abs(x - left)[:, None], np.abs(y - top)
        gaps = np.hypot(np.maximum(across - box[0], 0), np.maximum(up - box[1], 0))
        blocked |= (gaps > _FARTHEST * frame.max()) & (i >= _ALWAYS)
        costs = np.where(blocked, np.inf, gaps + 0.1 * np.hypot(across, up))
        nearest = np.argsort(costs, axis=None, kind="stable")[: min(_TRIED, np.sum(~blocked))]
        if not len(nearest):
            continue
        spots = (np.column_stack(np.unravel_index(nearest, costs.shape)) + 0.5) * cell
        lines = (np.linspace(anchors[i], spots, _CELLS // 4) // cell).astype(int).clip(0, shape - 1)
        places[i] = spots[written[lines[..., 0], lines[..., 1]].any(axis=0).argmin()]
        across, up = np.abs(x - places[i, 0])[:, None], np.abs(y - places[i, 1])
        written |= (across <= box[0] + cell) & (up <= box[1] + cell)
        taken |= written
        taken[cells(np.linspace(anchors[i], places[i], _CELLS))] = True
    return places


@cache
def _family_with(character: str) -> str | None:
    """The system is asked, since Matplotlib's own list may be older than the font."""
    for path in _font_files():
        with contextlib.suppress(OSError, RuntimeError):
            font = font_manager.get_font(path)
            if font.scalable and font.get_char_index(ord(character)):
                if all(known.fname != path for known in font_manager.fontManager.ttflist):
                    font_manager.fontManager.addfont(path)
                return str(font.family_name)
    return None


@cache
def _font_files() -> list[str]:
    """Plain sans-serif ones first."""
    paths = sorted(font_manager.findSystemFonts(), key=lambda path: (len(path), path))
    return sorted(paths, key=lambda path: ("sans" not in path.lower(), "bold" in path.lower()))


def plain_text(text: str) -> dict[str, Any]:
    """The style for a user's text: never parsed, and in fonts that have its characters."""
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    lacking = [
        c for c in dict.fromkeys(text) if c.isprintable() and not usual.get_char_index(ord(c))
    ]
    others = dict.fromkeys(filter(None, map(_family_with, lacking)))
    return {"parse_math": False, "usetex": False, "family": [*rcParams["font.family"], *others]}


class Captions(Artist):
    """Moves the names into place whenever the axes are drawn, since only then is their size known.

    ``anchors`` has a point in each cluster to be named, the most important first. Where there is
    no room for a name, the cluster's number stands on that point.
    """

    zorder = 0

    def __init__(
        self,
        ax: Axes,
        dots: Array,
        reach: float,
        anchors: dict[int, Array],
        names: Mapping[int, str],
        in_color: bool = True,
    ) -> None:
        super().__init__()
        labels = list(anchors)
        self._ax, self._dots, self._reach = ax, dots, reach
        self._anchors = np.array(list(anchors.values()))
        self._words = {label: caption(label, names[label]) for label in labels}
        colors = label_colors(np.array(labels)) if in_color else np.full((len(labels), 3), 0.35)
        self.texts = [
            ax.annotate(
                self._words[label],
                tuple(anchors[label]),
                (0, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=9 if len(labels) <= 15 else 7.5,
                color=0.6 * color,
                arrowprops={
                    "arrowstyle": "-",
                    "color": color,
                    "lw": 0.7,
                    "shrinkA": 0,
                    "shrinkB": 0,
                },
                in_layout=False,
                path_effects=[withStroke(linewidth=2, foreground="white")],  # over lines and dots
                **plain_text(names[label]),
            )
            for label, color in zip(labels, colors, strict=True)
        ]
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        ax, point = self._ax, self._ax.figure.dpi / 72
        dots, anchors = (
            ax.transData.transform(p) - ax.bbox.p0 for p in (self._dots, self._anchors)
        )
        for text, words in zip(self.texts, self._words.values(), strict=True):
            text.set_text(words)
        boxes = np.array([Text.get_window_extent(text, renderer).size for text in self.texts])
        places = free_places(dots, self._reach * point, anchors, boxes, np.array(ax.bbox.size))
        shifts = (places - anchors) / point
        for text, label, shift in zip(self.texts, self._words, shifts, strict=True):
            text.xyann = tuple(np.nan_to_num(shift))
            if np.isnan(shift[0]):
                text.set_text(str(label))
