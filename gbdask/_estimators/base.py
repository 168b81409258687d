"""What the estimators share once they are fitted."""

from __future__ import annotations

import contextlib
import inspect
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, check_random_state

from .._base.settings import BallSettings, ClusterSettings, given
from .._fitted.fitted import Fitted
from .._fitted.fitting import fit
from .._fitted.origin import Origin
from .._fitted.recutting import recut
from .._fitted.session import session
from .._fitted.updating import add_batch
from .._inputs import open_to_fit
from .._inputs.row_grid import RowGrid
from .._inputs.weights import open_values, open_weights
from .._jobs.result import Result, fitted_of, open_result
from .._jobs.save import save_job
from .._model import Model
from .._model.core import check_comparable
from .._model.outputs import PUBLIC, outputs_of
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._views.mixin import Views
from .._views.tables import LabelledBalls
from .old_pickles import upgraded


def seed_of(random_state: Any) -> Any:
    """None and a `numpy.random.RandomState` are drawn from, as in scikit-learn."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**32, dtype=np.int64))
    return random_state


@contextlib.contextmanager
def _reading(data: GuardedInput, subtree_rows: int | None) -> Iterator[Context]:
    in_memory = data.input.in_memory
    try:
        n = data.source().n_rows
        here = in_memory and (subtree_rows or n) >= n
        with session(here, subtree_rows=subtree_rows, lasting=True) as context:
            yield context
    finally:
        data.release()
    data.check()


def fit_input(
    X: Any,
    balls: BallSettings,
    clusters: ClusterSettings | None,
    subtree_rows: int | None,
    previous: Any = None,
    weights: Any = None,
) -> Fitted:
    old = fitted_of(previous)
    opened = open_to_fit(X, balls, None, **{"weights": weights} if isinstance(weights, str) else {})
    data = GuardedInput(opened, weights=open_weights(opened, weights))
    if old is not None:
        check_comparable(old.model, "model", data.input.n_columns, data.input.feature_names, balls)
    with _reading(data, subtree_rows) as context:
        fitted = fit(data, Origin.of(data, X), balls, clusters, context, old)
    return fitted.without_scratch()


def add_input(fitted: Fitted, X: Any, owner: str, weights: Any = None) -> Fitted:
    opened = fitted.origin.open_like(fitted.model, X, owner)
    data = GuardedInput(opened, weights=open_weights(opened, weights))
    if weights is None and fitted.model.weight_unit is not None:
        data.weights = GuardedInput(open_values(np.broadcast_to(1.0, (data.source().n_rows, 1))))
    with _reading(data, None) as context:
        return add_batch(fitted, data, Origin.of(data, X), context)


def recut_fitted(
    fitted: Fitted,
    changes: dict[str, Any],
    clusters: ClusterSettings | None,
    X: Any,
    previous: Any = None,
) -> Fitted:
    model, old = fitted.model, fitted_of(previous)
    settings = replace(model.settings, **given(BallSettings, changes))
    if old is not None:
        check_comparable(old.model, "model", model.n_features, model.feature_names, settings)
    fitted = fitted if X is None else fitted.moved_to(X)
    here = fitted.origin.held is None and fitted.in_memory
    with session(here, lasting=True) as context:
        return recut(fitted, settings, clusters, context, old).without_scratch()


class BallEstimator(Views, BaseEstimator):
    _fitted: Fitted

    def _adopt(self, fitted: Fitted) -> None:
        self._fitted, model = fitted, fitted.model
        self.n_features_in_ = model.n_features
        self.__dict__.pop("feature_names_in_", None)
        if model.feature_names is not None:
            self.feature_names_in_ = np.array(model.feature_names, dtype=object)

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(upgraded(state, defaults))

    @property
    def _core(self) -> Fitted:
        check_is_fitted(self)
        return self._fitted

    def _fitted_model(self) -> Model:
        return self._core.model

    def _labelled_balls(self) -> LabelledBalls:
        return LabelledBalls.of(self._core.for_tables())

    def _maps(self) -> tuple[RowGrid | None, dict[str, Any]]:
        core = self._core
        return core.origin.grid(), {
            name: core.output(name) for name in outputs_of(core.model, PUBLIC)
        }

    @property
    def labels_(self) -> Any:
        return self._core.output(self._label_name)

    @property
    def outlier_scores_(self) -> Any:
        return self._core.output("outlier_scores")

    _of_clusters = available_if(lambda self: self._label_name == "labels")
    cluster_table = _of_clusters(Views.cluster_table)
    summary = _of_clusters(Views.summary)
    explore = _of_clusters(Views.explore)
    del _of_clusters

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None, **options: Any) -> Any:
        """Fit, and return ``labels_``.

        Parameters
        ----------
        X, y, sample_weight, **options
            As for `fit`.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
        >>> gbdask.GBClustering(2).fit_predict(X)
        array([0, 0, 0, 1, 1, 1], dtype=int32)
        """
        return self.fit(X, sample_weight=sample_weight, **options).labels_

    def _apply(self, X: Any, name: str) -> Any:
        return self._core.apply(X, name, type(self).__name__)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> Result:
        """Write the fit as a result, like that of ``gbdask run``.

        Input that was not in memory is read once more, on the active client or else on threads.

        Parameters
        ----------
        path : path or URL
        overwrite : bool, default=False
            Whether to replace a result at ``path``.
        storage_options : dict, optional
            Passed to fsspec for a URL.

        Returns
        -------
        Result

        Examples
        --------
        >>> import gbdask
        >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
        >>> model = gbdask.GBClustering(2).fit(X)
        >>> model.save("result.zarr").counts["clusters"]
        2
        """
        save_job(self._core, os.fspath(path), overwrite, storage_options)
        return open_result(path, storage_options)
