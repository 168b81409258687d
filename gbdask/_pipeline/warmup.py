"""Compiling the kernels once for each machine, before its tasks need them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

import locket
import numpy as np

from .._inputs import Source
from .._kernels.jit import cache_folder
from .._kernels.rows import count_within, distances_to, group_rows
from .._kernels.sums import add_terms, exact_terms
from .._settings import BallSettings
from .._tree.assign import make_assigner
from .._tree.cut import cut_tree
from .._tree.grow import Grower
from .._tree.nodes import assemble
from .._tree.probe import contending_share
from .._tree.upper.outermost import outermost_rows
from .._types import Array, Balls, Tree
from .context import Context

_log = logging.getLogger("gbdask")


def _label(X: Array, outside: bool = False) -> None:
    none, size, radius, center = np.full(1, -1), np.full(1, len(X)), np.ones(1), np.zeros((1, 2))
    tree = Tree(none, none, np.zeros((1, 2, 2)), size, center, radius, radius, size)
    balls = Balls(np.zeros(1, np.int64), size, center, radius, radius, np.zeros(1, bool))
    router, _, scorer, envelope = make_assigner(tree, balls, scores=True, outside=outside)
    leaves = router.route(X)
    if scorer is not None:
        scorer.score(X, leaves)
    if envelope is not None:
        envelope.count_outside(X, leaves)


def _grow(X: Array, split: str) -> None:
    table, _ = Grower(split, 4, 4, 0).grow(X.copy(), 0)
    cut_tree(assemble([table]), BallSettings(gamma=1.0), 4)
    group_rows([(X, np.zeros(len(X), np.int32))], 1)
    contending_share(X)


def _pass(X: Array) -> None:
    outermost_rows(X, 4)
    add_terms(exact_terms(X))
    count_within(distances_to(X, X[0]), 1.0)


_EXERCISES: dict[str, Callable[[Array], None]] = {
    "labels": _label,
    "outside": lambda X: _label(X, outside=True),
    "pairs": lambda X: _grow(X, "diameter"),
    "2-means": lambda X: _grow(X, "2-means"),
    "upper": _pass,
}


@dataclass(frozen=True)
class _Warmup:
    """Call it to fill the cache on disk. Processes that share the cache wait for the first."""

    dtype: str
    parts: list[str]

    def __call__(self) -> None:
        folder = cache_folder()
        if folder is None:
            return
        marks = {part: folder / f"ready-{self.dtype}-{part}" for part in self.parts}
        if all(mark.exists() for mark in marks.values()):
            return
        with locket.lock_file(folder / "lock"):
            missing = [part for part, mark in marks.items() if not mark.exists()]
            if missing:
                _log.info(
                    "Compiling the kernels: up to half a minute, once for each kind of input."
                )
            for part in missing:
                _EXERCISES[part](np.random.default_rng(0).normal(size=(32, 2)).astype(self.dtype))
                marks[part].touch()


def prepare_kernels(
    source: Source, settings: BallSettings, parts: list[str], context: Context
) -> None:
    """Compile here, and have workers check their cache and the input before their first task."""
    warmup = _Warmup("float64" if settings.scale else source.dtype.name, parts)
    warmup()
    context.use(source, warmup)
