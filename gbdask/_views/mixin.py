"""The predictions, plots and tables that a stored result and a fitted estimator both offer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._inputs.row_grid import RowGrid, name_labels, to_dataset
from .._model import Model
from . import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from .coloring import Coloring
    from .explorer import Explorer
    from .user_columns import UserValues


class Views:
    _label_name = "labels"  # the per-row output that ``predict`` stands for

    @property
    def _core(self) -> Any:
        """The fitted model, with its input."""
        raise NotImplementedError

    def _apply(self, X: Any, name: str) -> Any:
        raise NotImplementedError

    def _fitted_model(self) -> Model:
        raise NotImplementedError

    def _labelled_balls(self) -> tables.LabelledBalls:
        raise NotImplementedError

    def _maps(self) -> tuple[RowGrid | None, dict[str, Any]]:
        """Where the rows lie, and their public outputs."""
        raise NotImplementedError

    def _names(self) -> dict[int, str]:
        clustering = self._fitted_model().clustering
        return clustering.names if clustering else {}

    def _row_arrays(self) -> Any:
        """The labels, balls and outlier scores of the training rows."""
        return self._core.row_arrays()

    def _user_values(self) -> tuple[tables.LabelledBalls, UserValues]:
        from .row_sample import draw_sample
        from .user_columns import UserValues

        stored, found = self._row_arrays(), self._labelled_balls()
        sample = draw_sample(stored, found)
        return found, UserValues(sample, stored.n_rows, lambda: self._core.training_input())

    def _coloring(self, color: Any) -> Coloring:
        from .coloring import coloring_by

        return coloring_by(self._fitted_model(), color, lambda: self._user_values()[1])

    def predict(self, X: Any) -> Any:
        """Label rows by the rule that placed the training rows, which get their own labels.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)

        Returns
        -------
        labels : int32 array of shape (n_samples,)
            NumPy for input in memory, and lazy Dask otherwise. -1 marks a skipped row, or noise.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
        >>> model = gbdask.GBClustering(2).fit(X)
        >>> model.predict([[1, 1], [10, 10]])
        array([0, 1], dtype=int32)
        """
        return self._apply(X, self._label_name)

    def outlier_score(self, X: Any) -> Any:
        """Score how far rows lie from the dense parts of the training data.

        Parameters
        ----------
        X : anything that `predict` takes

        Returns
        -------
        scores : float32 array of shape (n_samples,)
            About 1 for a typical row, and 10 for one ten times as far out. NaN if skipped.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> model = gbdask.GBClustering().fit(X)
        >>> model.outlier_score([X[0], 10 * X[0]]) > 3
        array([False,  True])
        """
        return self._apply(X, "outlier_scores")

    def to_xarray(self) -> Any:
        """Lay the per-row results out on the input's own dimensions and coordinates.

        Returns
        -------
        xarray.Dataset
            With ``labels``, ``ball_ids``, ``outlier_scores`` and ``probabilities``, as far as
            there are any. A table has the one dimension ``row``. Lazy arrays stay lazy.

        Examples
        --------
        >>> import gbdask
        >>> import numpy as np
        >>> import xarray as xr
        >>> values = np.random.default_rng(0).normal(size=(3, 8, 10))
        >>> image = xr.DataArray(values, dims=("band", "y", "x"))
        >>> model = gbdask.GBClustering(2).fit(gbdask.open_input(image, feature_dims="band"))
        >>> dict(model.to_xarray()["labels"].sizes)
        {'y': 8, 'x': 10}
        """
        return name_labels(to_dataset(*self._maps()), self._names())

    def ball_table(self) -> DataFrame:
        """Describe each ball.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``ball_id``, with ``label`` (if the balls are clustered), ``rows``,
            ``mean_radius``, ``max_radius``, ``abnormal``, and ``center_<name>`` for each input
            column. Centres are in the input's units, unless ``scale="unit"``. Radii are in
            scaled units.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> table = gbdask.GranularBalls().fit(X).ball_table()
        >>> int(table["rows"].sum())
        150
        """
        return tables.ball_table(self._labelled_balls())

    def cluster_table(self) -> DataFrame:
        """Describe each cluster.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``label``, with ``name`` (if any has one), ``rows``, ``share``,
            ``stability`` (NaN unless the default clusterer made it), ``balls``, ``abnormal_balls``,
            ``spread``, and ``center_<name>`` for each input column. A centre is the mean of the
            cluster's rows, in the input's units unless ``scale="unit"``. The spread is their root
            mean square distance from it, in scaled units, estimated from the balls.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
        >>> model = gbdask.GBClustering(2).fit(X)
        >>> model.cluster_table()[["rows", "center_0", "center_1"]].round(1)
               rows  center_0  center_1
        label
        0         3       0.3       0.3
        1         3       8.7       8.7
        """
        return tables.cluster_table(self._labelled_balls())

    def summary(self, text: Any = None, by: Any = None) -> DataFrame:
        """Say what each cluster is.

        Keywords and profiles come from a sample of about 50,000 rows, shared evenly among the
        clusters. Noise is left out.

        Parameters
        ----------
        text : str or array-like of shape (n_samples,), optional
            The name of a column of the input that holds texts, or the texts in input order.
        by : str, list of str, array-like of shape (n_samples,), dict or data frame, optional
            Columns by which to profile the clusters: their names in the input (or in its
            ``obs``), or their values in input order.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``label``, with ``name``, ``rows``, ``share``, ``stability``,
            ``top_columns`` (by how many standard deviations each differs from the other clusters)
            and ``typical_rows`` (row numbers).
            With ``text``, also ``keywords`` and ``typical_texts``. A numeric column
            of ``by`` gives its median. Any other gives its commonest value, that value's
            ``<column>_share`` of the cluster, and its ``<column>_lift`` over its share of all rows.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0.0], [0.1], [0.2], [9.0], [9.1], [9.2]]
        >>> texts = ["a cat", "the cat", "my cat", "a bus", "the bus", "my bus"]
        >>> sorted(gbdask.GBClustering(2).fit(X).summary(text=texts)["name"])
        ['bus', 'cat']
        """
        from .summary import summary_table

        found, values = self._user_values()
        found.groups()  # which refuses balls that are not clustered
        return summary_table(found, self._fitted_model().sample, values.annotated(text, by))

    def explore(self, text: Any = None, by: Any = None) -> Explorer:
        """Make a map to zoom, hover over and search. This needs the extra ``explore``.

        Parameters
        ----------
        text, by : optional
            As for `summary`. The map can be coloured by each column of ``by``.

        Returns
        -------
        map
            It shows itself in a notebook, and its ``save(path, overwrite=False)`` writes it as
            one HTML file that needs no network.

        Examples
        --------
        >>> import gbdask
        >>> model = gbdask.GBClustering(2).fit([[0, 0], [0, 1], [9, 9], [9, 8]])
        >>> model.explore(by={"side": ["left", "left", "right", "right"]})
        <gbdask map: show it in a notebook, or save it as an .html file>
        """
        from .explorer import Explorer, need_bokeh
        from .summary import Describer

        need_bokeh()
        found, values = self._user_values()
        found.groups()
        return Explorer(self._fitted_model(), found, Describer(values.annotated(text, by)))

    def embed(self, X: Any) -> Any:
        """Place rows, also new ones, on the map that `plot` draws.

        Parameters
        ----------
        X : anything that `predict` takes

        Returns
        -------
        places : float64 array of shape (n_samples, 2)
            NumPy for input in memory, and lazy Dask otherwise. NaN for a skipped row.

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> gbdask.GBClustering().fit(X).embed(X).shape
        (150, 2)
        """
        from .._pipeline.guard import GuardedInput
        from .embedding import embed

        model = self._fitted_model()
        return embed(model, GuardedInput(self._core.origin.open_like(model, X)))

    def plot(
        self,
        kind: str = "balls",
        *,
        columns: Sequence[str | int] | None = None,
        color: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a plot from the balls and a stored sample. A map or a colour needs more.

        Parameters
        ----------
        kind : {"balls", "map", "decision", "evidence", "granularity"}, default="balls"
            The balls by cluster, the labels of a cube, the density-peaks decision graph, the
            evidence for each cluster count, or the number of balls against gamma and delta.
        columns : one or two names or positions, optional
            The columns in which to show the balls. By default, data of more than two columns is
            projected on its principal axes or, if those show too little, laid out by t-SNE.
        color : str or array-like of shape (n_samples,), optional
            Colour the balls by this column of the input, or by these values in input order: each
            ball by its mean, or by its commonest category. By default, by cluster.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import gbdask
        >>> from sklearn.datasets import load_iris
        >>> X = load_iris().data
        >>> axes = gbdask.GBClustering().fit(X).plot(columns=[2, 3])
        >>> axes.figure.savefig("petals.png")
        """
        from . import plots  # matplotlib is slow to import
        from .cube_plot import Cube

        def cube() -> Cube | None:
            grid, outputs = self._maps()
            return Cube.of(grid, outputs.get("labels"))

        coloring = None if color is None else lambda: self._coloring(color)
        subject = plots.Subject(self._fitted_model, cube, self._names, coloring)
        return plots.plot(subject, kind, columns, ax)
