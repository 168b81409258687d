"""What the estimators share once they are fitted."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._inputs import open_for_model
from .._types import Model
from .._views.mixin import Views
from .rows import Rows


class BallEstimator(Views, BaseEstimator):
    _label_name: str  # the per-row array that ``labels_`` and ``predict`` stand for
    _model: Model
    _description: dict[str, Any]  # of the training input
    _arrays: dict[str, Any] | None  # per row; None until lazy ones are first asked for

    def _adopt(self, model: Model, description: dict[str, Any]) -> None:
        self._model, self._description = model, description
        self.n_features_in_ = model.tree.centers.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if model.feature_names is not None:
            self.feature_names_in_ = np.array(model.feature_names, dtype=object)

    def _make_arrays(self) -> dict[str, Any]:
        raise NotImplementedError

    def _per_row(self, name: str) -> Any:
        check_is_fitted(self)
        if self._arrays is None:
            self._arrays = self._make_arrays()
        return self._arrays[name]

    @property
    def labels_(self) -> Any:
        return self._per_row(self._label_name)

    @property
    def outlier_scores_(self) -> Any:
        return self._per_row("outlier_scores")

    def __getstate__(self) -> dict[str, Any]:
        """Lazy arrays may read a temporary copy of the input, so a pickle makes its own."""
        state = dict(super().__getstate__())
        if not isinstance((state.get("_arrays") or {}).get("outlier_scores"), np.ndarray | None):
            state["_arrays"] = None
        return state

    def _fitted_model(self) -> Model:
        check_is_fitted(self)
        return self._model

    cluster_table = available_if(lambda self: self._label_name == "labels")(Views.cluster_table)

    def _apply(self, X: Any, name: str) -> Any:
        check_is_fitted(self)
        opened = open_for_model(
            X,
            self._model.feature_names,
            self.n_features_in_,
            fitted=self._description,
            owner=type(self).__name__,
        )
        return Rows(opened).arrays(self._model, name)[name]

    def fit_predict(self, X: Any, y: Any = None) -> Any:
        """Fit, and return ``labels_``. The arguments are those of `fit`."""
        return self.fit(X).labels_

    def predict(self, X: Any) -> Any:
        """Label rows by sending them down the tree. The training rows get ``labels_``.

        Parameters
        ----------
        X : anything that `fit` takes, of shape (n_samples, n_features)

        Returns
        -------
        labels : int32 array of shape (n_samples,)
            NumPy for input in memory, and lazy Dask otherwise. -1 marks a skipped row.
        """
        return self._apply(X, self._label_name)

    def outlier_score(self, X: Any) -> Any:
        """Score how far rows lie from the dense parts of the training data.

        Parameters
        ----------
        X : anything that `fit` takes, of shape (n_samples, n_features)

        Returns
        -------
        scores : float32 array of shape (n_samples,)
            About 1 for a typical row, and 10 for one ten times as far out. NaN if skipped.
        """
        return self._apply(X, "outlier_scores")
