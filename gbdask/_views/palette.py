"""The colour of each cluster, in plots and pages alike. This does not import matplotlib."""

from __future__ import annotations

import colorsys

import numpy as np

from .._base.types import SKIPPED, Array

_FIRST = (
    "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 bcbd22 17becf 191970 "
    "005f50 c400c4 ffc91f 7b0828 98df8a 8ab4f8 ff9896 4d4d4d c5b0d5 6a6a00"
)
_FIRST_COLORS = [tuple(value / 255 for value in bytes.fromhex(code)) for code in _FIRST.split()]
_NO_CLUSTER = (0.8, 0.8, 0.8)
_SHADES = ((0.9, 0.9), (0.9, 0.6), (0.5, 0.85))
_GOLDEN = 0.6180339887498949


def _rgb(label: int) -> tuple[float, ...]:
    if label < len(_FIRST_COLORS):
        return _NO_CLUSTER if label == SKIPPED else _FIRST_COLORS[label]
    return colorsys.hsv_to_rgb(label * _GOLDEN % 1.0, *_SHADES[label % 3])


def label_colors(labels: Array) -> Array:
    """RGB along a new last axis. It depends on the id alone, so a kept id keeps its colour."""
    distinct, places = np.unique(labels, return_inverse=True)
    return np.array([_rgb(label) for label in distinct.tolist()])[places.reshape(labels.shape)]


def css_colors(label: int) -> str:
    """A cluster's colour as a background, with text that can be read on it."""
    color = _rgb(label)
    text = "#000" if np.dot(color, (0.3, 0.59, 0.11)) > 0.55 else "#fff"
    return f"background:#{bytes(round(255 * value) for value in color).hex()};color:{text}"
