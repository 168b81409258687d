"""A stored result, as users meet it in Python."""

from __future__ import annotations

import copy
import os
from importlib import import_module
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import dask.array as da
import numpy as np

from ._errors import GbdaskError, InputError, ParameterError
from ._inputs import Input, Source, open_for_model, open_input
from ._jobs.export import export_result
from ._jobs.options import ClusterOptions, JobOptions, StorageOptions
from ._jobs.original import original_input
from ._jobs.recut import RecutRequest, recut_job
from ._storage.stored import StoredResult, open_stored
from ._types import SKIPPED, Balls, Model, Scaler
from ._views.mixin import Views
from ._views.progress import fit_progress
from ._views.summary import headline, html_summary
from ._views.tables import LabelledBalls

if TYPE_CHECKING:
    import dask.dataframe as dd

Location: TypeAlias = str | os.PathLike[str]

_ROWS_COMPARED = 10_000


def _load(module: str) -> Any:
    """Import what opening a result does not need: scikit-learn, numba or Dask's data frames."""
    return import_module(f"{__package__}.{module}")


def _as_rows(opened: Input) -> Any:
    return _load("_estimators.rows").Rows(opened)


def _text(location: Location | None) -> str | None:
    return None if location is None else os.fspath(location)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class Result(Views):
    """What ``gbdask run``, ``recut`` or ``predict`` wrote. Made by `open_result`.

    The output of ``gbdask predict`` has the per-row arrays, `rows` and `export`, but no model.

    Attributes
    ----------
    counts : dict
        ``rows``, ``skipped``, ``columns``, ``balls``, ``abnormal_balls`` and ``clusters``. A
        prediction has ``outside``, the rows in no ball, in place of the last three.
    parameters : dict
        As they were asked for, "auto" included.
    used : dict
        The values that ``gamma``, ``delta``, ``split``, ``scale`` and ``sigma`` took.
    provenance : dict
        The ``command``, ``version``, ``input``, when the run ``finished`` and its ``seconds``;
        after ``--previous``, the ``changes`` among the clusters.
    record : dict
        The seconds, passes, bytes and tasks of the ``stages``, and the numbers of
        ``upper_levels`` and ``subtrees``.
    """

    def __init__(self, path: str, stored: StoredResult, storage: StorageOptions) -> None:
        self._path = stored.folder.location if stored.folder.is_local else path
        self._stored, self._storage = stored, storage
        header = copy.deepcopy(stored.header)
        asked = header["parameters"]
        self.counts: dict[str, Any] = header["counts"]
        self.parameters: dict[str, Any] = (
            asked["balls"] | asked["clusters"] if stored.kind == "fit" else asked
        )
        self.used: dict[str, Any] = header.get("used", {})
        self.provenance: dict[str, Any] = header["provenance"]
        self.record: dict[str, Any] = header["record"]

    def __repr__(self) -> str:
        return f"<gbdask.Result {self._stored.folder.location!r}: {headline(self._stored)}>"

    def _repr_html_(self) -> str | None:
        try:
            clusters = self.cluster_table() if self._stored.kind == "fit" else None
        except GbdaskError:  # replaced since it was opened; any real use says so
            return None
        return html_summary(self._stored, clusters)

    def _fitted_model(self) -> Model:
        return self._stored.model

    def _labelled_balls(self) -> LabelledBalls:
        stored = self._stored
        if stored.kind != "fit":
            return super()._labelled_balls()  # which explains that there is no model
        read, names = stored.read, stored.header["feature_names"]
        balls = Balls(*(read(f"balls/{name}") for name in Balls._fields))
        scaler = Scaler(self.used["scale"], read("scaler/offsets"), read("scaler/factors"))
        return LabelledBalls(balls, read("balls/labels"), scaler, names and tuple(names))

    def _per_row(self, name: str) -> da.Array:
        rows = self._stored.rows
        starts = range(0, rows.n_rows, rows.chunk_rows)
        spans = [(start, min(start + rows.chunk_rows, rows.n_rows)) for start in starts]
        key = f"gbdask-{name}-{self._stored.id}"
        graph = {(key, i): (rows.read, name, *span) for i, span in enumerate(spans)}
        chunks = (tuple(stop - start for start, stop in spans),)
        return da.Array(graph, key, chunks, dtype=np.dtype(rows.layout(name).dtype))

    @property
    def labels(self) -> da.Array:
        """The cluster of each row, in input order: lazy, int32, and -1 for a skipped row."""
        return self._per_row("labels")

    @property
    def ball_ids(self) -> da.Array:
        """The ball of each row: lazy, int32, and -1 for a skipped row."""
        return self._per_row("ball_ids")

    @property
    def outlier_scores(self) -> da.Array:
        """The `outlier_score` of each row: lazy, float32, and NaN for a skipped row."""
        return self._per_row("outlier_scores")

    @property
    def evidence(self) -> dict[int, float]:
        """The support for each cluster count that was considered. Higher is better."""
        clustering = self._stored.model.clustering
        assert clustering is not None
        counts, scores = clustering.evidence
        return dict(zip(counts.tolist(), scores.tolist(), strict=True))

    def _apply(self, X: Any, name: str) -> Any:
        model = self._stored.model
        opened = open_for_model(
            X,
            model.feature_names,
            self._stored.counts["columns"],
            fitted=self._stored.provenance["input"],
            storage_options=self._storage.of(X) if isinstance(X, str) else None,
        )
        return _as_rows(opened).arrays(model, name)[name]

    def predict(self, X: Any) -> Any:
        """Label rows by sending them down the tree. The input's own rows get `labels`.

        Parameters
        ----------
        X : array, data frame, path or the result of `open_input`, of shape (n_samples, n_features)

        Returns
        -------
        labels : int32 array of shape (n_samples,)
            NumPy for input in memory, and lazy Dask otherwise. -1 marks a skipped row.
        """
        return self._apply(X, "labels")

    def outlier_score(self, X: Any) -> Any:
        """Score how far rows lie from the dense parts of the input.

        Parameters
        ----------
        X : anything that `predict` takes

        Returns
        -------
        scores : float32 array of shape (n_samples,)
            About 1 for a typical row, and 10 for one ten times as far out. NaN if skipped.
        """
        return self._apply(X, "outlier_scores")

    def _check_id(self, name: str, value: Any) -> None:
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise ParameterError(f"{name} must be a whole number; got {value!r}.")
        if self._stored.kind != "fit" or value == SKIPPED:
            return
        labels = self._stored.read("balls/labels")
        if value not in (labels if name == "cluster" else range(len(labels))):
            raise ParameterError(f"There is no {name} {value}. {name}_table() lists them all.")

    def _check_same_rows(self, source: Source) -> None:
        """A moved input has another fingerprint, so its shape and its first rows must do."""
        stored, stop = self._stored, min(source.n_rows, source.block_rows, _ROWS_COMPARED)
        same = (source.n_rows, source.n_columns) == (stored.n_rows, stored.counts["columns"])
        if same and stored.kind == "fit":
            first = _as_rows(open_input(source.reader(0, stop).read(0, stop)))
            found = first.arrays(stored.model, "ball_ids")["ball_ids"]
            same = np.array_equal(found, stored.rows.read("ball_ids", 0, stop))
        if not same:
            raise InputError(
                "This input does not hold the rows that the result was made from. "
                "Give the same rows, in the same order."
            )

    def rows(
        self, *, cluster: int | None = None, ball: int | None = None, input: Location | None = None
    ) -> dd.DataFrame:
        """Fetch the rows of one cluster or ball from the input, lazily.

        Parameters
        ----------
        cluster, ball : int
            Give one of them. -1 stands for the skipped rows.
        input : path or URL, optional
            Where the same rows are now, if the input has moved.

        Returns
        -------
        dask.dataframe.DataFrame
            The columns that were clustered, unscaled, indexed by row number. A text input is
            read through once before this returns.
        """
        if (cluster is None) == (ball is None):
            raise ParameterError("Give either cluster or ball, such as rows(cluster=0).")
        array, value = ("labels", cluster) if ball is None else ("ball_ids", ball)
        self._check_id("cluster" if ball is None else "ball", value)
        data = _as_rows(original_input(self._stored, _text(input), self._storage))
        source = data.source()
        if input is not None:
            self._check_same_rows(source)
        members, stored = _load("_views.members"), self._stored.rows
        frame: dd.DataFrame = members.member_rows(source, data.check, stored, array, value)
        return frame

    def recut(
        self,
        output: Location,
        *,
        n_clusters: int | str | None = None,
        clusterer: str | None = None,
        sigma: float | str | None = None,
        gamma: float | str | None = None,
        delta: float | str | None = None,
        anomaly: str | None = None,
        input: Location | None = None,
        overwrite: bool = False,
    ) -> Result:
        """Cut and cluster the stored tree in another way. The outcome equals a fresh run's.

        This works on the active Dask client, or else on threads.

        Parameters
        ----------
        output : path or URL
            Where to write the new result. If it is there already, nothing is computed.
        n_clusters, clusterer, sigma, gamma, delta, anomaly : optional
            New values; None keeps the old. ``clusterer`` is "merge", "dpc" or "spectral".
            ``delta`` cannot be smaller than ``used["delta"]``.
        input : path or URL, optional
            Where the input is now, if it has moved. It is read only to split an abnormal leaf.
        overwrite : bool, default=False
            Whether to replace a different result at ``output``.

        Returns
        -------
        Result
            The new result. This one is unchanged.
        """
        check = self._stored.rows.check  # the job opens the result anew: it must still be this one
        assert check is not None
        check()
        request = RecutRequest(
            self._path,
            _given(gamma=gamma, delta=delta, anomaly=anomaly),
            _given(n_clusters=n_clusters, clusterer=clusterer, sigma=sigma),
            input=_text(input),
        )
        cluster = ClusterOptions(borrow=_load("_estimators.session").active_client)
        with fit_progress(in_memory=False) as progress:
            options = JobOptions(
                os.fspath(output), overwrite, None, cluster, self._storage, progress
            )
            return Result(options.output, recut_job(request, options).result, self._storage)

    def export(
        self,
        output: Location,
        *,
        id_column: str | int | None = None,
        input: Location | None = None,
        encoding: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write each row's id, label, ball and outlier score as a table, streamed.

        Parameters
        ----------
        output : path or URL
            Ends in ``.parquet``, ``.csv``, ``.tsv``, ``.csv.gz`` or ``.tsv.gz``.
        id_column : str or int, optional
            The column of the input to carry over. By default, the id is the row number.
        input : path or URL, optional
            Where the input is now, if it has moved. It is read only for ``id_column``.
        encoding : str, optional
            That of a text input, if its ids need one that the run did not.
        overwrite : bool, default=False
            Whether to replace an existing file.
        """
        export_result(
            self._stored,
            os.fspath(output),
            id_column=id_column,
            input=_text(input),
            encoding=encoding,
            overwrite=overwrite,
            storage=self._storage,
        )


def open_result(path: Location, storage_options: dict[str, Any] | None = None) -> Result:
    """Open a stored result. This reads one small file, and needs no input and no cluster.

    Parameters
    ----------
    path : path or URL
        The OUTPUT of ``gbdask run``, ``recut`` or ``predict``.
    storage_options : dict, optional
        Passed to fsspec for URLs of the result's scheme or, for a local result, of its input's.

    Returns
    -------
    Result
    """
    stored, storage = open_stored(path, storage_options), StorageOptions()
    if storage_options:
        url = stored.provenance["input"]["location"] if stored.folder.is_local else path
        if "://" not in str(url):
            raise ParameterError(
                "storage_options go with URLs; this result and its input are local."
            )
        storage.by_scheme[str(url).partition("://")[0]] = dict(storage_options)
    return Result(os.fspath(path), stored, storage)
