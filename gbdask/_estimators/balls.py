"""The estimator that summarises rows as granular balls."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any, Self

from sklearn.base import clone

from .._base.settings import BallSettings, check_integer
from .._fitted.fitted import Fitted
from .base import BallEstimator, fit_input, recut_fitted, seed_of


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
        The exact farthest pair, or two farthest-row sweeps. "auto" moves two far rows to the
        means of their sides if the balls are to be refined, or if the input is large and no bound
        prunes the search; otherwise it takes the exact pair.
    anomaly : {"wide-and-small", "wide", "off"}, default="wide-and-small"
        Which balls are split further: those with twice the mean radius and under half the mean
        size, those with twice the mean radius, or none.
    scale : {"standard", "minmax", "robust", "unit"} or None, default=None
        Scale each column, or with "unit" each row, here and in `predict`.
    missing : {"error", "skip", "impute"}, default="error"
        With "skip", a row with NaN is left out and labelled -1. "impute" fills each NaN with the
        median of its column in the fit.
    subtree_rows : int or None, default=None
        The size at which one worker finishes a node, by default set from the workers' memory.
        A node of at most ``sqrt(n_samples)`` rows is always finished by one.
    random_state : int, RandomState or None, default=0
        The seed of ``method="cheng"``. The other methods involve no chance.
    refine : bool or "auto", default="auto"
        Whether to move rows to their nearest ball. "auto" does so for `GBClustering`, and with
        ``max_samples``.
    metric : {"euclidean", "cosine", "haversine"}, default="euclidean"
        "cosine" gives each row unit length, after any ``scale``. "haversine" takes latitude and
        longitude in degrees, and makes them points on the unit sphere.
    prepare : {"text", "cells", "table"} or None, default=None
        Prepare the rows as is usual for their kind, here and in `predict`. "text" takes term
        counts, and "cells" the raw counts of single cells, sparse or dense. "table" takes numbers
        in any units, categories, flags and dates, and fills missing cells unless they are skipped.
    n_components : int or None, default=None
        Project the rows on this many principal axes, after any ``scale`` and ``metric``. The axes
        are those of a sample. None means 50 for cells, 100 for text and other sparse rows, and
        otherwise no projection.
    max_samples : int or None, default=None
        Make the balls from this many rows, spread evenly over the input, and then send every row
        to its nearest. Rows that lie far from them all get balls of their own. It implies
        ``refine``. 200,000 suits up to about a thousand clusters.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        The ball of each row. NumPy for input in memory, and lazy Dask otherwise.
    outlier_scores_ : float32 array of shape (n_samples,)
        See `outlier_score`.
    n_balls_ : int
    centers_ : ndarray of shape (n_balls, n_features)
        The mean of each ball or, if refined, the point that its rows were assigned to. Like the
        radii, they are in the units and columns of the prepared rows.
    sizes_, mean_radii_, max_radii_ : ndarray of shape (n_balls,)
    abnormal_ : bool ndarray of shape (n_balls,)
        True for the parts into which abnormal balls were split. A refined ball is abnormal if its
        own radius and size meet the ``anomaly`` rule.
    gamma_, delta_ : float or None
        The values used.
    split_ : str
        The split used: "diameter", "sweep", "means" or "2-means".
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if the input names its columns.

    Examples
    --------
    >>> import gbdask
    >>> from sklearn.datasets import load_iris
    >>> X = load_iris().data
    >>> balls = gbdask.GranularBalls(delta=1.0).fit(X)
    >>> int(balls.sizes_.sum()), balls.centers_.shape == (balls.n_balls_, 4)
    (150, True)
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
        random_state: Any = 0,
        refine: bool | str = "auto",
        metric: str = "euclidean",
        prepare: str | None = None,
        n_components: int | None = None,
        max_samples: int | None = None,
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
        self.refine = refine
        self.metric = metric
        self.prepare = prepare
        self.n_components = n_components
        self.max_samples = max_samples

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error" or self.prepare == "table"
        tags.input_tags.sparse = True
        return tags

    def _settings(self) -> BallSettings:
        if self.subtree_rows is not None:
            check_integer("subtree_rows", self.subtree_rows, 1, "None or ")
        values = {f.name: getattr(self, f.name) for f in fields(BallSettings)}
        return BallSettings(**values | {"random_state": seed_of(self.random_state)})

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Generate the balls.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)
        y : ignored
        sample_weight : array of shape (n_samples,) or str, optional
            How many times each row counts, or the name of the column of ``X`` that says so. A row
            of weight 0 gets a label, but has no say.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> gbdask.GranularBalls(scale="standard").fit(X).labels_.shape
        (150,)
        """
        self._adopt(fit_input(X, self._settings(), None, self.subtree_rows, None, sample_weight))
        return self

    def _adopt(self, fitted: Fitted) -> None:
        super()._adopt(fitted)
        model, balls = fitted.model, fitted.model.balls
        self.sizes_, self.centers_, self.abnormal_ = balls.sizes, balls.centers, balls.abnormal
        self.mean_radii_, self.max_radii_ = balls.mean_radii, balls.max_radii
        self.n_balls_ = len(self.sizes_)
        self.gamma_, self.delta_, self.split_ = model.gamma, model.delta, model.split

    def _holding(self, fitted: Fitted) -> Self:
        """A new estimator with the balls of ``fitted``, and the settings that made them."""
        model = replace(fitted.model, cluster_settings=None, clustering=None, history=None)
        new: Self = clone(self).set_params(**vars(model.settings))
        new._adopt(replace(fitted, model=model))
        return new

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
            New values; None keeps the old. ``delta`` cannot be smaller than ``delta_``,
            unless a clusterer chose that: then a new tree is grown.
        X : optional
            The training input, if it has moved, or was in memory and is no longer referred to.
            It is needed to split an abnormal leaf, and to refine the new balls. Without it they
            are left unrefined, with a warning.

        Returns
        -------
        GranularBalls
            A new, fitted estimator. This one is unchanged.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> fine = gbdask.GranularBalls(delta=0.3).fit(X)
        >>> fine.recut(delta=1.0).n_balls_ < fine.n_balls_
        True
        """
        changes = {"gamma": gamma, "delta": delta, "anomaly": anomaly}
        return self._holding(recut_fitted(self._core, changes, None, X))
