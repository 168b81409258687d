"""Compiling the kernels once for each machine, before its tasks need them."""

from __future__ import annotations

import contextlib
import gc
import logging
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dask.system import CPU_COUNT

from .._base.errors import BusyError
from .._base.settings import BallSettings
from .._base.types import Array, Balls, Tree
from .._clusterers.merge import build_hierarchy
from .._kernels.jit import cache_folder
from .._kernels.rows import count_within, distances_to, frozen, group_rows
from .._kernels.sums import add_terms, exact_terms
from .._kernels.walks import paired_squares
from .._refinement.graph import graph_of_centers
from .._refinement.group_sums import BallAdder
from .._refinement.search import Index, make_codebook
from .._storage.folder import Folder
from .._storage.lock import locked
from .._tree.assign import make_envelope, make_scorer
from .._tree.auto import contending_share
from .._tree.cut import cut_tree
from .._tree.grow import Grower
from .._tree.nodes import assemble
from .._tree.routing import leaf_router
from .._tree.upper.outermost import outermost_rows

if TYPE_CHECKING:  # the second process starts sooner without them
    from .._model.choices import Choices
    from .context import Context
    from .partitions import PreparedInput

_POLL_SECONDS = 0.5
_log = logging.getLogger("gbdask")


def _one_ball(X: Array) -> tuple[Tree, Balls]:
    none, size, radius, center = np.full(1, -1), np.full(1, len(X)), np.ones(1), np.zeros((1, 2))
    tree = Tree(none, none, np.zeros((1, 2, 2)), size, center, radius, radius, size)
    return tree, Balls(np.zeros(1, np.int64), size, center, radius, radius, np.zeros(1, bool))


def _route(X: Array) -> None:
    leaf_router(_one_ball(X)[0])(X)


def _score(X: Array) -> None:
    make_scorer(_one_ball(X)[0])(X, np.zeros(len(X), np.int32))


def _outside(X: Array) -> None:
    make_envelope(*_one_ball(X))(X, np.zeros(len(X), np.int32))


def _refine(X: Array) -> None:
    centers = X.astype(np.float64)
    index = Index.of(make_codebook(centers))
    BallAdder(centers).add(X, index(X), index.nearest(centers).squares[:, 0])
    paired_squares(frozen(X), centers, index(X))


def _merge(X: Array) -> None:
    centers, ones = X.astype(np.float64), np.ones(len(X))
    balls = Balls(ones, ones.astype(np.int64), centers, ones, ones, ones < 0)
    build_hierarchy(graph_of_centers(balls), balls, None, None)


def _grow(X: Array, split: str) -> None:
    table, _ = Grower(split, 4, 4, 0, means_rows=len(X) * (split == "means")).grow(X.copy(), 0)
    cut_tree(assemble([table]), BallSettings(gamma=1.0), 4)
    group_rows([(X, np.zeros(len(X), np.int32))], 1)
    add_terms(exact_terms(X))
    count_within(distances_to(X, X[0]), 1.0)
    if split == "diameter":
        contending_share(X)


_EXERCISES: dict[str, Callable[[Array], object]] = {
    "routes": _route,
    "scores": _score,
    "outside": _outside,
    "refine": _refine,
    "merge": _merge,
    "means": lambda X: _grow(X, "means"),
    "pairs": lambda X: _grow(X, "diameter"),
    "2-means": lambda X: _grow(X, "2-means"),
    "upper": lambda X: outermost_rows(X, 4),
}

# Two processes must not write one entry of the cache. These share no kernel with the others, but
# for "scores" and "outside", which refined balls do without.
_APART = ("routes", "refine", "merge")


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
        patience = _POLL_SECONDS
        while not all(mark.exists() for mark in marks.values()):
            Folder(folder).write("work/lock/kept")  # or it might be tidied away under a claim
            try:
                with locked(Folder(folder), "work"):
                    self._compile({part: mark for part, mark in marks.items() if not mark.exists()})
            except BusyError:  # many that ask at once refuse each other, so they spread out
                time.sleep(random.uniform(0.0, patience := 1.1 * patience))

    def _compile(self, marks: dict[str, Path]) -> None:
        if not marks:
            return
        _log.info("Compiling the kernels: a quarter of a minute, once for each kind of input.")
        apart = [part for part in marks if part in _APART]
        with _meanwhile(self.dtype, apart if len(apart) < len(marks) else []):
            _exercise(self.dtype, *(part for part in marks if part not in apart))
        _exercise(self.dtype, *apart)
        for mark in marks.values():
            mark.touch()


def _exercise(dtype: str, *parts: str) -> None:
    was_collecting = gc.isenabled()
    gc.disable()  # it would search the compiler's objects again and again
    try:
        for part in parts:
            _EXERCISES[part](np.random.default_rng(0).normal(size=(32, 2)).astype(dtype))
    finally:
        if was_collecting:
            gc.enable()


@contextlib.contextmanager
def _meanwhile(dtype: str, parts: list[str]) -> Iterator[None]:
    """Have a second process fill the cache, if one can. Whatever it leaves undone is done later."""
    helper = None
    if parts and CPU_COUNT > 1 and not getattr(sys, "frozen", False):
        roots = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
        with contextlib.suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, dtype, *parts],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(roots)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
        if helper is not None:
            helper.wait()
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def _prepare(rows: PreparedInput, parts: list[str], context: Context) -> None:
    """Compile here, and have workers check their cache and the input before their first task."""
    warmup = _Warmup(rows.dtype.name, parts)
    warmup()
    context.use(rows.source, warmup)


def prepare_to_grow(rows: PreparedInput, choices: Choices, context: Context) -> None:
    split = choices.split if choices.split in ("means", "2-means") else "pairs"
    parts = ["routes", str(split), "refine" if choices.refines else "scores"]
    parts += ["merge"] * (choices.made_for == "merge")
    _prepare(rows, parts + ["upper"] * (not rows.plan.in_memory and split != "means"), context)


def prepare_to_label(
    rows: PreparedInput, choices: Choices, outside: bool, context: Context
) -> None:
    parts = ["refine"] if choices.refines else ["scores", *["outside"] * outside]
    _prepare(rows, ["routes", *parts], context)


if __name__ == "__main__":
    _exercise(*sys.argv[1:])
    os._exit(0)  # its cache is written, and tidying up would take a second
