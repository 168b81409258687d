"""The map to zoom, hover over and search. Bokeh draws it, and ``explorer.js`` works it."""

from __future__ import annotations

import json
import os
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from matplotlib import colormaps
from matplotlib.colors import to_hex

from .._base.errors import ParameterError
from .._base.stats import uniform
from .._base.text import counted, excerpt, printable
from .._base.types import SKIPPED, Array
from .._clusterers.dendrogram import cut
from .._clusterers.stability import stability
from .._model import Model
from .._storage.folder import Folder
from .._storage.guards import check_file_target
from .ball_map import BallMap, anchor_balls
from .captions import MOST_CAPTIONS, caption, free_places
from .coloring import Coloring, of_column, of_feature
from .explanation import percent
from .pages import HTML_ENDINGS, fill
from .palette import label_colors
from .plane import choose_columns
from .profiles import Profile, profiles
from .row_sample import RowSample
from .style import noise_balls
from .summary import Describer, Description, short_number
from .tables import LabelledBalls

_MOST_DOTS = 20_000
_MOST_DESCRIBED = 400  # clusters of a level
_TEXT_BYTES = 3_000_000  # of all the dots' texts
_LONGEST_TEXT = 240
_TYPICAL = 3
_FEATURES = 8
_FRAME = np.array([720, 600])  # pixels
_LETTER = np.array([6.6, 15.0])  # pixels
_HEIGHT = 760  # in a notebook


def need_bokeh() -> None:
    try:
        import bokeh  # noqa: F401
    except ImportError:
        raise ParameterError(
            "The interactive map needs Bokeh. Install it with `pip install bokeh`, or with "
            "gbdask's extra `explore`."
        ) from None


def _levels(model: Model, found: LabelledBalls) -> list[LabelledBalls]:
    """The clusters in use and the other levels, with a coarser and a finer one if there can be."""
    hierarchy = model.clustering and model.clustering.hierarchy
    ids, own = found.groups()
    if not hierarchy or len(hierarchy.children) + 1 != len(own):
        return [found]
    counts = set(hierarchy.levels.tolist()) - {1}
    counts |= set() if min(counts, default=len(ids)) < len(ids) else {len(ids) // 2}
    counts |= set() if max(counts, default=0) > len(ids) else {2 * len(ids)}
    levels = [found]
    for count in sorted(count for count in counts if 1 < count <= len(hierarchy.scores)):
        labels = cut(hierarchy.children, count)
        pairs = np.unique([own, labels], axis=1)
        whole = pairs[
            :, (np.bincount(pairs[0])[pairs[0]] == 1) & (np.bincount(pairs[1])[pairs[1]] == 1)
        ]
        if whole.shape[1] < count:
            names = {
                int(new): found.names[ids[old]] for old, new in whole.T if ids[old] in found.names
            }
            steady = None
            if hierarchy.votes is not None and model.graph:
                steady = stability(labels, found.balls.mass, model.graph, hierarchy.votes)[labels]
            levels.append(found._replace(labels=labels, names=names, stability=steady))
    return sorted(levels, key=lambda level: len(level.groups()[0]))


def _dots(found: LabelledBalls, described: list[list[Profile]], sample: RowSample) -> Array:
    """The balls to draw, in a mixed order: the typical ones, and a draw by size from the rest."""
    chance = uniform(np.arange(len(found.balls.sizes)))
    waits = -np.log1p(-chance) / np.maximum(found.balls.sizes, 1e-9)
    for profile in (profile for level in described for profile in level):
        waits[sample.central(profile.balls, _TYPICAL)] = -1.0
    kept = np.argsort(waits, kind="stable")[:_MOST_DOTS]
    return kept[np.argsort(chance[kept], kind="stable")]


def _hex(colors: Array) -> list[str]:
    return [to_hex(color) for color in colors]


def _coloring(coloring: Coloring, dots: Array) -> dict[str, Any]:
    name, values = printable(coloring.name, 60), coloring.values[dots]
    if coloring.categories is not None:
        colors = _hex(label_colors(np.arange(len(coloring.categories))))
        return {
            "name": name,
            "values": values.tolist(),
            "keys": coloring.categories,
            "colors": colors,
        }
    steps = np.where(np.isnan(values), -1, np.nan_to_num(coloring.shades()[dots]) * 63).round()
    return {
        "name": name,
        "values": steps.astype(int).tolist(),
        "shown": ["" if np.isnan(v) else short_number(coloring.restore(v)) for v in values],
        "ends": [short_number(coloring.restore(v)) for v in coloring.limits()],
        "colors": _hex(colormaps["viridis"](np.linspace(0, 1, 64))),
    }


def _entry(cluster: Description, typical: Array) -> dict[str, Any]:
    profile = cluster.profile
    steady = "" if np.isnan(profile.stability) else f", stability {profile.stability:.2f}"
    details = [f"{printable(each.name, 40)}: {each.text()}" for each in cluster.tendencies]
    details += [
        f"{t.name}: {t.text(t.mean)}, elsewhere {t.text(t.others)}" for t in profile.traits[:3]
    ]
    return {
        "name": printable(cluster.name, 80),
        "size": f"{counted(profile.rows, 'row')}, {percent(profile.share)}{steady}",
        "keywords": cluster.keywords,
        "details": details,
        "typical": typical.tolist(),
    }


def _box(text: str) -> Array:
    lines = text.split("\n")
    width = max(sum(1 + (ord(c) >= 0x2E80) for c in line) for line in lines)  # CJK is twice as wide
    return np.asarray(_LETTER * [width + 1, len(lines)])


def _level(
    level: LabelledBalls,
    clusters: list[Description],
    pixels: Array,
    noise: Array,
    dots: Array,
    sample: RowSample,
) -> dict[str, Any]:
    ids, groups = level.groups()
    dot_of = np.full(len(groups), -1)
    dot_of[dots] = np.arange(len(dots))
    entries = [
        {"id": label, "color": color, "size": counted(int(rows), "row"), "rows": int(rows)}
        for label, color, rows in zip(
            ids.tolist(), _hex(label_colors(ids)), np.bincount(groups, level.members()), strict=True
        )
    ]
    order = anchor_balls(groups, level.balls.sizes, noise, pixels)
    anchors = pixels[order[np.unique(groups[order], return_index=True)[1]]]
    places = np.searchsorted(ids, [cluster.profile.label for cluster in clusters])
    for place, cluster in zip(places, clusters, strict=True):
        entries[place] |= _entry(cluster, dot_of[sample.central(cluster.profile.balls, _TYPICAL)])
    first = places[:MOST_CAPTIONS]
    texts = [caption(ids[place], entries[place]["name"]) for place in first]
    free = free_places(pixels[dots], 6.0, anchors[first], np.array(list(map(_box, texts))), _FRAME)
    for place, text, spot in zip(first, texts, free, strict=True):
        if not np.isnan(spot[0]):
            end = np.clip(anchors[place], spot - _box(text) / 2, spot + _box(text) / 2)
            points = np.round([anchors[place], end, spot], 1).tolist()
            entries[place]["caption"] = {"text": text, "points": points}
    # Clusters without a dot are left out, or their number alone could fill the file.
    used, members = np.unique(groups[dots], return_inverse=True)
    return {"count": len(ids), "clusters": [entries[i] for i in used], "members": members.tolist()}


def _row_texts(describe: Describer, dots: Array) -> list[str]:
    """The typical row of each dot."""
    sample, texts, room = describe.rows.sample, describe.rows.texts, _TEXT_BYTES // len(dots)

    def shown(place: int) -> str:
        if place < 0 or not texts or not texts[place].strip():
            return "" if place < 0 else f"row {sample.rows[place]}"
        text = excerpt(texts[place], _LONGEST_TEXT)
        while len(_json(text).encode()) > room:
            text = printable(text, len(text) * 4 // 5)
        return text

    return [shown(place) for place in sample.typical[dots].tolist()]


def _json(data: Any) -> str:
    """Safe within a script element."""
    return json.dumps(data, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")


def _figure(low: Array, high: Array, names: list[str] | None) -> Any:
    """The script fills its sources."""
    from bokeh.embed import json_item
    from bokeh.events import MouseLeave, MouseMove, Tap
    from bokeh.models import ColumnDataSource, CustomJS, PlainText, Range1d, WheelZoomTool
    from bokeh.plotting import figure

    wheel = WheelZoomTool(zoom_on_axis=False)
    plot: Any = figure(
        name="map",
        frame_width=int(_FRAME[0]),
        frame_height=int(_FRAME[1]),
        x_range=Range1d(start=low[0], end=high[0]),
        y_range=Range1d(start=low[1], end=high[1]),
        tools=["pan", wheel, "box_zoom", "reset", "save"],
        active_scroll=wheel,
    )
    plot.toolbar.logo, plot.grid.visible, plot.axis.visible = None, False, names is not None
    for axis, name in zip((plot.xaxis, plot.yaxis), names or (), strict=False):
        axis.axis_label = PlainText(text=name)

    def source(name: str, columns: str) -> Any:
        return ColumnDataSource({column: [] for column in columns.split()}, name=name)

    dots = source("dots", "x y size color alpha")
    captions = source("captions", "x0 y0 x1 y1 x y text color")
    plot.scatter(
        "x", "y", size="size", fill_color="color", fill_alpha="alpha", line_color=None, source=dots
    )
    plot.segment("x0", "y0", "x1", "y1", line_color="color", source=captions)
    style = {"text_align": "center", "text_baseline": "middle", "text_font_size": "12px"}
    style |= {"background_fill_color": "#ffffffcc"}  # over the lines of other names
    plot.text("x", "y", "text", text_color="#222", text_line_height=1.1, source=captions, **style)
    for event in (MouseMove, MouseLeave, Tap):
        plot.js_on_event(event, CustomJS(code="window.gbdaskMap.answer(cb_obj)", module=False))
    return json_item(plot)


def explorer_parts(model: Model, found: LabelledBalls, describe: Describer) -> dict[str, Any]:
    """What ``explorer.html`` takes."""
    from bokeh.resources import Resources

    rows = describe.rows
    levels, placed = _levels(model, found), BallMap.of(model, choose_columns(model, None))
    described = [profiles(level, model.sample, _MOST_DESCRIBED, _FEATURES) for level in levels]
    own = next(i for i, level in enumerate(levels) if level is found)
    dots, noise, sizes = _dots(found, described, rows.sample), noise_balls(model), found.balls.sizes
    low, high = placed.limits(with_names=True)
    pixels = (np.clip(placed.points, *placed.limits()) - low) / (high - low) * _FRAME
    shown = [
        _level(level, describe(level, each), pixels, noise, dots, rows.sample)
        for level, each in zip(levels, described, strict=True)
    ]
    colorings = [of_column(column, rows.sample, len(sizes)) for column in rows.columns]
    taken = {column.name for column in rows.columns}
    features = (of_feature(model, trait.column) for trait in described[own][0].compared)
    colorings += [each for each in features if each and each.name not in taken]
    typical = np.clip(np.sqrt(60_000 / len(dots)), 3.0, 9.0)
    data = {
        "frame": _FRAME.tolist(),
        "low": low.tolist(),
        "high": high.tolist(),
        "pixels": pixels[dots].round(2).T.tolist(),
        "sizes": (typical * np.clip(sizes / sizes.mean(), 0.4, 3.0) ** 0.5)[dots].round(1).tolist(),
        "rows": sizes[dots].tolist(),
        "noise": np.flatnonzero(noise[dots]).tolist(),
        "grey": _hex(label_colors(np.array([SKIPPED])))[0],
        "texts": _row_texts(describe, dots),
        "hasTexts": rows.texts is not None,
        "levels": shown,
        "level": own,
        "colorings": [_coloring(each, dots) for each in colorings],
        "figure": _figure(low, high, placed.axis_names()),
    }
    return {
        "data": Markup(_json(data)),
        "scripts": [Markup(js) for js in Resources(mode="inline", components=["bokeh"]).js_raw],
        "dots": len(dots),
        "balls": len(sizes),
        "by_neighbors": placed.plane is None,
    }


class Explorer:
    """The interactive map that ``explore`` returns. It shows itself in a notebook."""

    def __init__(self, model: Model, found: LabelledBalls, describe: Describer) -> None:
        self._page = fill("explorer_page.html", explorer=explorer_parts(model, found, describe))

    def __repr__(self) -> str:
        return "<gbdask map: show it in a notebook, or save it as an .html file>"

    def _repr_html_(self) -> str:
        """In a frame of its own, whose scripts cannot reach the notebook."""
        return (
            '<iframe title="A map of the clusters" sandbox="allow-scripts allow-downloads" '
            f'style="width:100%;height:{_HEIGHT}px;border:0" '
            f'srcdoc="{escape(self._page)}"></iframe>'
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the map as one HTML file, which needs no network.

        Parameters
        ----------
        path : path or URL
            Ends in ``.html``.
        overwrite : bool, default=False
            Whether to replace an existing file.
        """
        check_file_target(target := Folder(path), HTML_ENDINGS, overwrite)
        target.write("", self._page.encode())
