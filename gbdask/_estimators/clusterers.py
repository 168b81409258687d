"""The estimators that cluster the balls."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClusterMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import UNUSED

from .._base.errors import ParameterError
from .._base.settings import ClusterSettings, check_updatable
from .._base.types import Array
from .._clusterers.merge import nested_levels
from .._fitted.editing import Edits, edit
from .._fitted.fitted import Fitted
from .._fitted.session import session
from .._pipeline.stages import cluster_balls
from .._views.tables import LabelledBalls, cluster_centers
from .balls import GranularBalls
from .base import BallEstimator, add_input, fit_input, recut_fitted, seed_of

_PARAMETERS = """
    Parameters
    ----------
    n_clusters : int or "auto", default="auto"
        The number of clusters. "auto" chooses it by the ``evidence_``.
    balls : GranularBalls or None, default=None
        How to make the balls, and how to scale rows and treat missing values. It is cloned."""

_ATTRIBUTES = """

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        The cluster of each row. NumPy for input in memory, and lazy Dask otherwise.
    outlier_scores_ : float32 array of shape (n_samples,)
        See `outlier_score`.
    probabilities_ : float32 array of shape (n_samples,)
        How firmly each row belongs to its cluster, from 0 to 1. NaN if it was skipped.
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        The mean of each cluster, in the input's units.
    n_clusters_ : int
    evidence_ : dict of int to float
        The support for each cluster count that was considered. Higher is better.
    changes_ : dict or None
        After ``previous=`` or a later `partial_fit`: the clusters ``kept``, those that
        ``appeared``, ``vanished``, ``split``, ``merged`` or ``moved``, the share of old rows
        ``relabelled``, the ``drift`` of the rows, and ``refit_due``.
    balls_ : GranularBalls
        The fitted balls.
    ball_labels_ : int32 ndarray of shape (n_balls,)
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if the input names its columns.
"""

_EXAMPLE = """
    Examples
    --------
    >>> import gbdask
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs(600, centers=[[0, 0], [20, 0], [0, 20]], random_state=0)
    >>> model = gbdask.{}.fit(X)
    >>> model.cluster_table()["rows"].tolist()
    [200, 200, 200]
"""


class _BallClusterer(ClusterMixin, BallEstimator):
    _clusterer: str
    _shorthands: tuple[str, ...] = ()  # for parameters of the balls

    def __init__(
        self, n_clusters: int | str = "auto", *, balls: GranularBalls | None = None
    ) -> None:
        self.n_clusters = n_clusters
        self.balls = balls

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if isinstance(self.balls, GranularBalls):
            tags.input_tags.allow_nan = get_tags(self.balls).input_tags.allow_nan
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of ``balls``, such as ``balls__delta``, work while it is None.

        Parameters
        ----------
        **params
            New values, by name.

        Examples
        --------
        >>> import gbdask
        >>> gbdask.GBClustering().set_params(balls__metric="cosine")
        GBClustering(balls=GranularBalls(metric='cosine'))
        """
        if params.get("balls", self.balls) is None and any(p.startswith("balls__") for p in params):
            params["balls"] = GranularBalls()
        return super().set_params(**params)

    def _settings(self) -> ClusterSettings:
        if not isinstance(self.balls, GranularBalls | None):
            raise ParameterError(f"balls must be a GranularBalls or None; got {self.balls!r}.")
        own = self.get_params(deep=False)
        own = {k: v for k, v in own.items() if k != "balls" and k not in self._shorthands}
        own["random_state"] = seed_of(own.get("random_state", 0))
        return ClusterSettings(self._clusterer, **own)

    def _balls(self, balls: GranularBalls | None) -> GranularBalls:
        """With the parameters that were given in short."""
        default = GranularBalls()
        balls = default if balls is None else balls
        short = {k: v for k in self._shorthands if (v := getattr(self, k)) is not None}
        for name, value in short.items():
            if (own := getattr(balls, name)) not in (value, getattr(default, name)):
                raise ParameterError(
                    f"{name}={value!r}, but the balls have {name}={own!r}. Give only one of them."
                )
        return clone(balls).set_params(**short) if short else balls

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, previous: Any = None
    ) -> Self:
        """Generate the balls and cluster them.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)
        y : ignored
        sample_weight : array of shape (n_samples,) or str, optional
            How many times each row counts, or the name of the column of ``X`` that says so. A row
            of weight 0 gets a label, but has no say.
        previous : fitted estimator, Result or path, optional
            An earlier fit with the same columns. Clusters that continue its clusters keep their
            ids. `GBClustering` also starts from its balls, and keeps its clusters unless the rows
            clearly say otherwise. See ``changes_``.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs(3000, centers=[[0, 0], [20, 0], [0, 20]], random_state=0)
        >>> monday = gbdask.GBClustering().fit(X[:2500])
        >>> changes = gbdask.GBClustering().fit(X, previous=monday).changes_
        >>> changes["kept"], changes["relabelled"]
        (3, 0.0)
        """
        settings, balls = self._settings(), self._balls(self.balls)
        fitted = fit_input(
            X, balls._settings(), settings, balls.subtree_rows, previous, sample_weight
        )
        return self._hold(fitted, balls)

    def fit_balls(self, balls: GranularBalls) -> Self:
        """Cluster balls that are already fitted, without reading their input again.

        Parameters
        ----------
        balls : GranularBalls
            Used as they are, in place of the ``balls`` parameter.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> balls = gbdask.GranularBalls().fit(X)
        >>> [gbdask.GBDPC(k).fit_balls(balls).n_clusters_ for k in (2, 3)]
        [2, 3]
        """
        if not isinstance(balls, GranularBalls):
            raise ParameterError(f"balls must be a fitted GranularBalls; got {balls!r}.")
        for name in self._shorthands:
            if (value := getattr(self, name)) not in (None, getattr(balls, name)):
                raise ParameterError(f"These balls were not fitted with {name}={value!r}.")
        with session(in_memory=True) as context:
            model = cluster_balls(balls._core.model, self._settings(), context)
        return self._hold(replace(balls._core, model=model, changes=None), balls)

    def _hold(self, fitted: Fitted, balls: GranularBalls) -> Self:
        self._adopt(fitted)
        assert fitted.model.clustering is not None
        labels, evidence = fitted.model.clustering.labels, fitted.model.clustering.evidence
        self.balls_, self.ball_labels_ = balls._holding(fitted), labels.astype(np.int32)
        self.n_clusters_, self.evidence_ = len(np.unique(labels)), evidence.by_count()
        return self

    @property
    def probabilities_(self) -> Any:
        return self._core.output("probabilities")

    @property
    def changes_(self) -> dict[str, Any] | None:
        return self._core.changes

    @property
    def cluster_centers_(self) -> Array:
        return cluster_centers(self._labelled_balls())

    def recut(
        self,
        *,
        n_clusters: int | str | None = None,
        gamma: float | str | None = None,
        delta: float | str | None = None,
        anomaly: str | None = None,
        X: Any = None,
        previous: Any = None,
    ) -> Self:
        """Cut and cluster the same tree in another way.

        With the input at hand, the outcome equals a fresh fit's or, after `fit_balls`, that of
        `fit_balls` on fresh balls.

        Parameters
        ----------
        n_clusters : optional
            None keeps the old value.
        gamma, delta, anomaly, X : optional
            See `GranularBalls.recut`.
        previous : fitted estimator, Result or path, optional
            Clusters that continue one of these keep its id. Give this estimator itself to keep
            the ids of the clusters that the re-cut leaves alone; after `partial_fit` that is the
            default.

        Returns
        -------
        estimator
            A new, fitted one. For another clusterer, pass ``balls_`` to its `fit_balls`.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> model = gbdask.GBClustering(2).fit(X)
        >>> model.recut(n_clusters=3).n_clusters_
        3
        """
        fitted = self._core
        new: Self = clone(self)
        if n_clusters is not None:
            new.n_clusters = n_clusters
        assert fitted.model.cluster_settings is not None
        seed = fitted.model.cluster_settings.random_state
        changes = {"gamma": gamma, "delta": delta, "anomaly": anomaly}
        settings = replace(new._settings(), random_state=seed)
        new._hold(recut_fitted(fitted, changes, settings, X, previous), self.balls_)
        new.balls = clone(new.balls_)
        return new

    def _edited(self, edits: Edits, X: Any = None) -> Self:
        fitted = self._core if X is None else self._core.moved_to(X)
        with session(fitted.origin.held is None and fitted.in_memory) as context:
            fitted = replace(edit(fitted, edits, context), record=fitted.record)
        fitted.origin.release()
        new: Self = clone(self)
        return new._hold(fitted, self.balls_)

    # Or scikit-learn would take `split` for that of a cross-validator.
    __metadata_request__split: ClassVar = {"cluster": UNUSED, "n_clusters": UNUSED}

    def split(self, cluster: int, n_clusters: int | str = "auto", *, X: Any = None) -> Self:
        """Divide one cluster. All others keep their ids and their rows.

        The largest part keeps the id, and the others get ids that were never used.

        Parameters
        ----------
        cluster : int
        n_clusters : int or "auto", default="auto"
            The number of parts. If "auto" finds no groups it makes two, with a warning.
        X : optional
            The training input, if it has moved, or was in memory and is no longer referred to.
            It is read only if the cluster has too few balls to be split well.

        Returns
        -------
        estimator
            A new, fitted one. This one is unchanged.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0], [1], [2], [10], [11], [99], [100]]
        >>> model = gbdask.GBClustering(2).fit(X)
        >>> model.split(model.labels_[0], 2).n_clusters_
        3
        """
        return self._edited(Edits.of(split=[(cluster, n_clusters)]), X)

    def merge(self, clusters: Iterable[int]) -> Self:
        """Make one cluster of several, with the id of the largest. All others stay as they are.

        Parameters
        ----------
        clusters : two or more ids

        Returns
        -------
        estimator
            A new, fitted one. This one is unchanged.

        Examples
        --------
        >>> import gbdask
        >>> model = gbdask.GBClustering(3).fit([[0], [1], [10], [11], [99], [100]])
        >>> model.merge([0, 1]).n_clusters_
        2
        """
        return self._edited(Edits.of(merge=[clusters]))

    def rename(self, names: Mapping[int, str | None]) -> Self:
        """Name clusters, for tables, plots, reports and exports. Labels stay numbers.

        Parameters
        ----------
        names : dict or pandas.Series of id to str
            Other clusters keep their names. None removes one.

        Returns
        -------
        estimator
            A new, fitted one. This one is unchanged.

        Examples
        --------
        >>> import gbdask
        >>> model = gbdask.GBClustering(2).fit([[0], [1], [10], [11]])
        >>> model.rename({0: "first"}).summary()["name"][0]
        'first'
        """
        return self._edited(Edits.of(rename=names))


class GBClustering(_BallClusterer):
    __doc__ = f"""Cluster granular balls with no tuning. This is the recommended clusterer.
{_PARAMETERS}
    min_cluster_size : int or None, default=None
        The least rows in a cluster, or with ``sample_weight`` their least weight. Smaller groups
        join a neighbour, or with ``noise`` are noise.
    noise : bool, default=False
        Whether to label -1 the rows that lie much more thinly than their cluster.
    metric, prepare : str or None, default=None
        Short for the same parameter of ``balls``: see `GranularBalls`.\
{_ATTRIBUTES}    levels_ : dict of int to ndarray
        The few cluster counts worth looking at, coarse to fine. Each has an array that gives, for
        each of its clusters, the cluster of the count before that holds it. See `recut`.
    stability_ : ndarray of shape (n_clusters,)
        For each cluster, by ascending label, how much of it a fit on slightly other rows would
        find again, from 0 to 1. Below 0.6, do not rely on the cluster.
{_EXAMPLE.format("GBClustering()")}    """

    _clusterer = "merge"
    _shorthands = ("metric", "prepare")

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        balls: GranularBalls | None = None,
        min_cluster_size: int | None = None,
        noise: bool = False,
        metric: str | None = None,
        prepare: str | None = None,
    ) -> None:
        super().__init__(n_clusters, balls=balls)
        self.min_cluster_size = min_cluster_size
        self.noise = noise
        self.metric = metric
        self.prepare = prepare

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add a batch of rows. The first call is a fit, so give it plenty.

        Each row goes to its nearest ball, and no ball changes its label. Rows that gather where
        there were none become a cluster with a new id. ``labels_`` and the other per-row attributes
        are then the batch's, and ``changes_`` says what it changed.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)
        y : ignored
        sample_weight : array of shape (n_samples,) or str, optional
            As for `fit`, on the same scale in every batch. By default each row weighs 1.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import make_blobs
        >>> X, y = make_blobs(3000, centers=[[0, 0], [20, 0], [0, 20]], random_state=0)
        >>> model = gbdask.GBClustering().partial_fit(X[y < 2])
        >>> model.partial_fit(X[y == 2]).changes_["appeared"]
        [{'id': 2, 'rows': 1000}]
        """
        settings, balls = self._settings(), self._balls(self.balls)
        if not hasattr(self, "_fitted"):
            check_updatable(balls._settings(), settings)
            return self.fit(X, sample_weight=sample_weight)
        model = self._fitted.model
        if model.codebook is None:
            raise ParameterError(
                "partial_fit needs refined balls, and this fit has none. Fit once more, with "
                "previous= to keep the cluster ids."
            )
        asked = self._balls(self.balls_ if self.balls is None else self.balls)._settings()
        asked = replace(asked, random_state=model.settings.random_state)
        if (asked, settings) != (model.settings, model.cluster_settings):
            raise ParameterError(
                "The parameters have changed since the first batch. Set them back, or call fit."
            )
        return self._hold(add_input(self._fitted, X, type(self).__name__, sample_weight), balls)

    @property
    def stability_(self) -> Array:
        return LabelledBalls.of(self._core.ready_for("probabilities")).cluster_stability()

    @property
    def levels_(self) -> dict[int, Array]:
        clustering = self._core.model.clustering
        return nested_levels(clustering and clustering.hierarchy)


class GBDPC(_BallClusterer):
    __doc__ = f"""Density-peaks clustering of granular balls, as published by Cheng et al.
{_PARAMETERS}{_ATTRIBUTES}{_EXAMPLE.format("GBDPC(n_clusters=3)")}    """

    _clusterer = "dpc"


class GBSC(_BallClusterer):
    __doc__ = f"""Spectral clustering of granular balls, as published by Xie et al.
{_PARAMETERS}
    sigma : float > 0 or "auto", default="auto"
        The affinity of two balls is ``exp(-gap / (2 * sigma**2))``.
    random_state : int, RandomState or None, default=0
        The seed of the eigensolver and of k-means.{_ATTRIBUTES}    sigma_ : float
        The value used.
{_EXAMPLE.format("GBSC(n_clusters=3)")}    """

    _clusterer = "spectral"

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        sigma: float | str = "auto",
        balls: GranularBalls | None = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(n_clusters, balls=balls)
        self.sigma = sigma
        self.random_state = random_state

    def _adopt(self, fitted: Fitted) -> None:
        super()._adopt(fitted)
        assert fitted.model.clustering is not None
        self.sigma_ = fitted.model.clustering.sigma
