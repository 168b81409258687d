"""Compiling the kernels once for each machine, before its tasks need them."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import locket
import numpy as np

from .._kernels.jit import cache_folder
from .._kernels.rows import count_within, distances_to, group_rows
from .._kernels.sums import add_terms, exact_terms
from .._settings import BallSettings
from .._tree.assign import make_assigner
from .._tree.cut import cut_tree
from .._tree.grow import Grower
from .._tree.nodes import assemble
from .._tree.upper import diameter
from .._tree.upper.outermost import outermost_rows
from .._tree.upper.questions import Summary

_log = logging.getLogger("gbdask")


@dataclass(frozen=True)
class Warmup:
    """Call it to fill the cache on disk. Processes that share the cache wait for the first."""

    dtype: str
    two_means: bool
    upper: bool

    def __call__(self) -> None:
        folder = cache_folder()
        if folder is None:
            return
        done = folder / f"ready-{self.dtype}-{self.two_means:d}{self.upper:d}"
        if done.exists():
            return
        with locket.lock_file(folder / "lock"):
            if not done.exists():
                _log.info("Compiling the kernels. This takes up to half a minute, and only once.")
                self._exercise()
                done.touch()

    def _exercise(self) -> None:
        X = np.random.default_rng(0).normal(size=(32, 2)).astype(self.dtype)
        grower = Grower("2-means" if self.two_means else "diameter", 4, 4, 0)
        cut = cut_tree(assemble([grower.grow(X.copy(), 0)[0]]), BallSettings(gamma=1.0), 4)
        router, _, scorer, _ = make_assigner(cut.tree, cut.balls, scores=True)
        leaves = router.route(X)
        assert scorer is not None
        scorer.score(X, leaves)
        group_rows([(X, leaves)], len(cut.tree.left))
        outermost_rows(X, 4)
        if self.upper:
            positions = np.arange(len(X))
            question = diameter.guess(Summary(X, positions, np.ones(len(X)))).question
            assert question is not None
            question.examine(X, positions, 4)
            add_terms(exact_terms(X))
            count_within(distances_to(X, X[0]), 1.0)
