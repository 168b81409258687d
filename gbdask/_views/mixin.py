"""The plots and tables that a stored result and a fitted estimator both offer."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from .._types import Model
from . import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Views:
    def _fitted_model(self) -> Model:
        raise NotImplementedError

    def _labelled_balls(self) -> tables.LabelledBalls:
        model = self._fitted_model()
        labels = model.clustering and model.clustering.labels
        return tables.LabelledBalls(model.balls, labels, model.scaler, model.feature_names)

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
        """Draw a plot from the balls, the tree and a stored sample. The input is not read.

        Parameters
        ----------
        kind : {"balls", "decision", "evidence", "granularity"}, default="balls"
            The balls by cluster, the density-peaks decision graph, the evidence for each cluster
            count, or the number of balls against gamma and delta.
        columns : one or two names or positions, optional
            The columns in which to show the balls. By default, data of more than two columns is
            projected on its two principal axes.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        model = self._fitted_model()
        plots = import_module(f"{__package__}.plots")  # matplotlib is slow to import
        axes: Axes = plots.plot(model, kind, columns, ax)
        return axes
