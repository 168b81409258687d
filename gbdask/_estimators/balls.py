"""The estimator that summarises rows as granular balls."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._errors import InputError
from .._inputs import Source, open_for_model, open_input
from .._pipeline.fit import fit_balls, recut_balls
from .._pipeline.label import look_up
from .._pipeline.plan import make_plan
from .._pipeline.stripes import input_changed
from .._settings import BallSettings, check_integer
from .._tree.nodes import matching_leaves, owners
from .._types import Model
from .base import BallEstimator
from .rows import Rows, weak_reference
from .session import session


class GranularBalls(BallEstimator):
    """Summarise rows as granular balls.

    Uses the active Dask client for input that is not in memory, and threads otherwise. The balls
    do not depend on chunking, workers, memory or ``subtree_rows``.

    Parameters
    ----------
    gamma : float >= 0 or "auto", default="auto"
        How much pruning favours small radii, in 1 / length. Larger values keep more balls.
    delta : float in (0, 1] or "auto", default="auto"
        The tree is grown until no node has more than ``delta * sqrt(n_samples)`` rows.
    method : {"pojg", "cheng", "xie"}, default="pojg"
        The generator. Only "pojg" uses gamma and delta; "xie" takes 1,000,000 rows at most.
    split : {"auto", "diameter", "sweep"}, default="auto"
        The exact farthest pair, or two farthest-row sweeps. "auto" takes the exact pair unless
        the input is large and no bound prunes the search.
    anomaly : {"wide-and-small", "wide", "off"}, default="wide-and-small"
        Which balls are split further: those with twice the mean radius and under half the mean
        size, those with twice the mean radius, or none.
    scale : {"standard", "minmax", "robust", "unit"} or None, default=None
        Scale each column, or with "unit" each row, here and in `predict`.
    missing : {"error", "skip"}, default="error"
        With "skip", a row with NaN is left out and labelled -1.
    subtree_rows : int or None, default=None
        The size at which one worker finishes a node, by default set from the workers' memory.
        A node of at most ``sqrt(n_samples)`` rows is always finished by one.
    random_state : int, default=0
        The seed of ``method="cheng"``. The other methods involve no chance.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        The ball of each row. NumPy for input in memory, and lazy Dask otherwise.
    outlier_scores_ : float32 array of shape (n_samples,)
        See `outlier_score`.
    n_balls_ : int
    centers_ : ndarray of shape (n_balls, n_features)
        Like the radii, in scaled units if there is a ``scale``.
    sizes_, mean_radii_, max_radii_ : ndarray of shape (n_balls,)
    abnormal_ : bool ndarray of shape (n_balls,)
        True for the parts into which abnormal balls were split.
    gamma_, delta_ : float or None
        The values used.
    split_ : str
        The split used: "diameter", "sweep" or "2-means".
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if the input names its columns.
    """

    _label_name = "ball_ids"

    def __init__(
        self,
        *,
        gamma: float | str = "auto",
        delta: float | str = "auto",
        method: str = "pojg",
        split: str = "auto",
        anomaly: str = "wide-and-small",
        scale: str | None = None,
        missing: str = "error",
        subtree_rows: int | None = None,
        random_state: int = 0,
    ) -> None:
        self.gamma = gamma
        self.delta = delta
        self.method = method
        self.split = split
        self.anomaly = anomaly
        self.scale = scale
        self.missing = missing
        self.subtree_rows = subtree_rows
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "skip"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_data" in state:
            state["_data"] = weak_reference(None)
        return state

    def _settings(self) -> BallSettings:
        if self.subtree_rows is not None:
            check_integer("subtree_rows", self.subtree_rows, 1, "None or ")
        return BallSettings(**{f.name: getattr(self, f.name) for f in fields(BallSettings)})

    def fit(self, X: Any, y: Any = None) -> Self:
        """Generate the balls.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)
        y : ignored
        """
        settings = self._settings()
        rows = Rows(open_input(X))
        source = rows.source()
        here = rows.input.in_memory and (self.subtree_rows or source.n_rows) >= source.n_rows
        try:
            with session(here) as context:
                capacity = context.capacity()
                plan = make_plan(source, settings, capacity, self.subtree_rows, in_memory=here)
                model = fit_balls(source, settings, plan, context)
        finally:
            rows.release()
        rows.check()
        self._record = context.record
        self._data = weak_reference(X if rows.input.in_memory else None)
        self._set_fitted(model, rows.input.describe(), rows)
        return self

    def _set_fitted(self, model: Model, description: dict[str, Any], rows: Rows | None) -> None:
        self._adopt(model, description)
        _, self.sizes_, self.centers_, self.mean_radii_, self.max_radii_, self.abnormal_ = (
            model.balls
        )
        self.n_balls_ = len(self.sizes_)
        self.gamma_, self.delta_, self.split_ = model.gamma, model.delta, model.split
        self._rows, self._arrays = rows, None
        if rows is not None and rows.input.in_memory:
            self._rows, self._arrays = None, self._make_arrays()

    def _make_arrays(self) -> dict[str, Any]:
        assert self._rows is not None
        return self._rows.arrays(self._model, "ball_ids", "outlier_scores")

    def _training_rows(self, X: Any) -> Rows:
        if X is None and self._rows is not None:
            self._rows.check()
            return self._rows
        X = self._data() if X is None else X
        if X is None:
            raise InputError("The training rows are gone: pass them as X.")
        names, width = self._model.feature_names, self.n_features_in_
        rows = Rows(open_for_model(X, names, width, fitted=self._description))
        if rows.input.n_rows not in (None, self._model.n_rows):
            raise input_changed()
        return rows

    def recut(
        self,
        *,
        gamma: float | str | None = None,
        delta: float | str | None = None,
        anomaly: str | None = None,
        X: Any = None,
    ) -> Self:
        """Cut the same tree in another way. The outcome equals a fresh fit's.

        Parameters
        ----------
        gamma, delta, anomaly : optional
            New values; None keeps the old. ``delta`` cannot be smaller than ``delta_``.
        X : optional
            The training input. It is read only if an abnormal leaf has to be split, and has to
            be passed only if it was in memory and is no longer referred to, or has moved.
            Lazy per-row results read the input when they are computed.

        Returns
        -------
        GranularBalls
            A new, fitted estimator. This one is unchanged.
        """
        check_is_fitted(self)
        given = {"gamma": gamma, "delta": delta, "anomaly": anomaly}
        changes = {name: value for name, value in given.items() if value is not None}
        new: Self = clone(self).set_params(**{**vars(self._model.settings), **changes})
        opened: list[Rows] = []

        def source() -> Source:
            opened.append(self._training_rows(X))
            return opened[0].source()

        here = self._rows is None
        with session(here) as context:
            model = recut_balls(self._model, new._settings(), context, source, here)
        new._record, new._data = context.record, self._data
        if opened:
            opened[0].release()
        new._set_fitted(model, self._description, opened[0] if opened else self._rows)
        if here and not opened:
            new._arrays = self._relabelled(model)
        elif new._rows is None:
            sizes = np.bincount(new.labels_ + 1, minlength=1)[1:]
            if not np.array_equal(sizes, new.sizes_):
                raise input_changed()
        return new

    def _relabelled(self, model: Model) -> dict[str, Any]:
        """The rows of input in memory, placed in a cut that splits none of this one's leaves."""
        new_leaves = matching_leaves(self._model.tree, model.tree)
        assert new_leaves is not None
        leaves = look_up(new_leaves, self._per_row("leaf_ids"))
        balls = look_up(owners(model.tree, model.balls.nodes), leaves)
        return {"leaf_ids": leaves, "ball_ids": balls, "outlier_scores": self.outlier_scores_}
