"""The predictions, plots and tables that a stored result and a fitted estimator both offer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._inputs.row_grid import RowGrid, to_dataset
from .._model import Model
from . import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Views:
    _label_name = "labels"  # the per-row output that ``predict`` stands for

    def _apply(self, X: Any, name: str) -> Any:
        raise NotImplementedError

    def _fitted_model(self) -> Model:
        raise NotImplementedError

    def _labelled_balls(self) -> tables.LabelledBalls:
        raise NotImplementedError

    def _maps(self) -> tuple[RowGrid | None, dict[str, Any]]:
        """Where the rows lie, and their public outputs."""
        raise NotImplementedError

    def predict(self, X: Any) -> Any:
        """Label rows by the rule that placed the training rows, which get their own labels.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)

        Returns
        -------
        labels : int32 array of shape (n_samples,)
            NumPy for input in memory, and lazy Dask otherwise. -1 marks a skipped row, or noise.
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
        """
        return self._apply(X, "outlier_scores")

    def to_xarray(self) -> Any:
        """Lay the per-row results out on the input's own dimensions and coordinates.

        Returns
        -------
        xarray.Dataset
            With ``labels``, ``ball_ids``, ``outlier_scores`` and ``probabilities``, as far as
            there are any. A table has the one dimension ``row``. Lazy arrays stay lazy.
        """
        return to_dataset(*self._maps())

    def ball_table(self) -> DataFrame:
        """Describe each ball.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``ball_id``, with ``label`` (if the balls are clustered), ``rows``,
            ``mean_radius``, ``max_radius``, ``abnormal``, and ``center_<name>`` for each input
            column. Centres are in the input's units, unless ``scale="unit"``. Radii are in
            scaled units.
        """
        return tables.ball_table(self._labelled_balls())

    def cluster_table(self) -> DataFrame:
        """Describe each cluster.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``label``, with ``rows``, ``share``, ``balls``, ``abnormal_balls``,
            ``spread``, and ``center_<name>`` for each input column. A centre is the mean of the
            cluster's rows, in the input's units unless ``scale="unit"``. The spread is their root
            mean square distance from it, in scaled units, estimated from the balls.
        """
        return tables.cluster_table(self._labelled_balls())

    def plot(
        self,
        kind: str = "balls",
        *,
        columns: Sequence[str | int] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a plot from the balls, the tree and a stored sample. Only a map needs more.

        Parameters
        ----------
        kind : {"balls", "map", "decision", "evidence", "granularity"}, default="balls"
            The balls by cluster, the labels of a cube, the density-peaks decision graph, the
            evidence for each cluster count, or the number of balls against gamma and delta.
        columns : one or two names or positions, optional
            The columns in which to show the balls. By default, data of more than two columns is
            projected on its principal axes or, if those show too little, laid out by t-SNE.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from . import plots  # matplotlib is slow to import
        from .cube_plot import Cube

        def cube() -> Cube | None:
            grid, outputs = self._maps()
            return Cube.of(grid, outputs.get("labels"))

        return plots.plot(plots.Subject(self._fitted_model, cube), kind, columns, ax)
