"""The estimators that cluster the balls."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._errors import ParameterError
from .._pipeline.fit import cluster_balls
from .._pipeline.label import look_up
from .._settings import ClusterSettings
from .balls import GranularBalls
from .base import BallEstimator
from .session import session

_PARAMETERS = """
    Parameters
    ----------
    n_clusters : int or "auto", default="auto"
        The number of clusters. "auto" takes the count with the best ``evidence_``.
    balls : GranularBalls or None, default=None
        How to make the balls, and how to scale rows and treat missing values. It is cloned."""

_ATTRIBUTES = """

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        The cluster of each row. NumPy for input in memory, and lazy Dask otherwise.
    outlier_scores_ : float32 array of shape (n_samples,)
        See `outlier_score`.
    n_clusters_ : int
    evidence_ : dict of int to float
        The support for each cluster count that was considered. Higher is better.
    balls_ : GranularBalls
        The fitted balls.
    ball_labels_ : int32 ndarray of shape (n_balls,)
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if the input names its columns.
"""


class _BallClusterer(ClusterMixin, BallEstimator):
    _label_name = "labels"
    _clusterer: str

    def __init__(
        self, n_clusters: int | str = "auto", *, balls: GranularBalls | None = None
    ) -> None:
        self.n_clusters = n_clusters
        self.balls = balls

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.balls, GranularBalls):
            tags.input_tags.allow_nan = get_tags(self.balls).input_tags.allow_nan
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of ``balls``, such as ``balls__delta``, work while it is None."""
        if params.get("balls", self.balls) is None and any(p.startswith("balls__") for p in params):
            params["balls"] = GranularBalls()
        return super().set_params(**params)

    def _settings(self) -> ClusterSettings:
        if not isinstance(self.balls, GranularBalls | None):
            raise ParameterError(f"balls must be a GranularBalls or None; got {self.balls!r}.")
        own = {k: v for k, v in self.get_params(deep=False).items() if k != "balls"}
        return ClusterSettings(self._clusterer, **own)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Generate the balls and cluster them.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)
        y : ignored
        """
        self._settings()
        return self._cluster((GranularBalls() if self.balls is None else clone(self.balls)).fit(X))

    def fit_balls(self, balls: GranularBalls) -> Self:
        """Cluster balls that are already fitted, without reading their input again.

        Parameters
        ----------
        balls : GranularBalls
            Takes the place of the ``balls`` parameter.
        """
        if not isinstance(balls, GranularBalls):
            raise ParameterError(f"balls must be a fitted GranularBalls; got {balls!r}.")
        check_is_fitted(balls)
        self._cluster(copy.copy(balls))  # a later fit of the caller's balls leaves these alone
        self.balls = clone(balls)
        return self

    def _cluster(self, balls: GranularBalls) -> Self:
        with session(in_memory=True) as context:
            model = cluster_balls(balls._model, self._settings(), context)
        assert model.clustering is not None
        labels, (counts, scores), _ = model.clustering
        self._adopt(model, balls._description)
        self.balls_, self.ball_labels_ = balls, labels.astype(np.int32)
        self.n_clusters_ = len(np.unique(labels))
        self.evidence_ = dict(zip(counts.tolist(), scores.tolist(), strict=True))
        self._arrays = self._make_arrays() if balls._rows is None else None
        return self

    def _make_arrays(self) -> dict[str, Any]:
        relabel, balls = partial(look_up, self.ball_labels_), self.balls_.labels_
        if isinstance(balls, np.ndarray):
            labels = relabel(balls)
        else:
            labels = balls.map_blocks(relabel, meta=np.empty(0, np.int32))
        return {"labels": labels, "outlier_scores": self.balls_.outlier_scores_}

    def recut(
        self,
        *,
        n_clusters: int | str | None = None,
        gamma: float | str | None = None,
        delta: float | str | None = None,
        anomaly: str | None = None,
        X: Any = None,
    ) -> Self:
        """Cut and cluster the same tree in another way. The outcome equals a fresh fit's.

        Parameters
        ----------
        n_clusters : optional
            None keeps the old value.
        gamma, delta, anomaly, X : optional
            See `GranularBalls.recut`.

        Returns
        -------
        estimator
            A new, fitted one. For another clusterer, pass ``balls_`` to its `fit_balls`.
        """
        check_is_fitted(self)
        new: Self = clone(self)
        if n_clusters is not None:
            new.n_clusters = n_clusters
        new._settings()
        return new.fit_balls(self.balls_.recut(gamma=gamma, delta=delta, anomaly=anomaly, X=X))


class GBClustering(_BallClusterer):
    __doc__ = f"""Cluster granular balls with no tuning. This is the recommended clusterer.
{_PARAMETERS}{_ATTRIBUTES}    """

    _clusterer = "merge"


class GBDPC(_BallClusterer):
    __doc__ = f"""Density-peaks clustering of granular balls, as published by Cheng et al.
{_PARAMETERS}{_ATTRIBUTES}    """

    _clusterer = "dpc"


class GBSC(_BallClusterer):
    __doc__ = f"""Spectral clustering of granular balls, as published by Xie et al.
{_PARAMETERS}
    sigma : float > 0 or "auto", default="auto"
        The affinity of two balls is ``exp(-gap / (2 * sigma**2))``.
    random_state : int, default=0
        The seed of the eigensolver and of k-means.{_ATTRIBUTES}    sigma_ : float
        The value used.
    """

    _clusterer = "spectral"

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        sigma: float | str = "auto",
        balls: GranularBalls | None = None,
        random_state: int = 0,
    ) -> None:
        super().__init__(n_clusters, balls=balls)
        self.sigma = sigma
        self.random_state = random_state

    def _cluster(self, balls: GranularBalls) -> Self:
        super()._cluster(balls)
        assert self._model.clustering is not None
        self.sigma_ = self._model.clustering.sigma
        return self
