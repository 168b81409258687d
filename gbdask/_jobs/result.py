"""A stored result, as users meet it in Python."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from .._base.errors import GbdaskError, InputError, ParameterError
from .._base.text import NOT_CLUSTERED
from .._base.types import SKIPPED, Array, Evidence, Hierarchy
from .._fitted.origin import Origin
from .._inputs.row_grid import RowGrid
from .._model import Model
from .._storage.row_arrays import RowArrays
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult, open_stored
from .._views.facts import headline
from .._views.mixin import Views
from .._views.pages import notebook_view
from .._views.progress import fit_progress
from .._views.tables import LabelledBalls
from .driver import Outcome
from .edit import edit_job
from .export import export_result
from .options import ClusterOptions, JobOptions
from .recut import recut_job

if TYPE_CHECKING:
    import dask.array as da
    import dask.dataframe as dd

    from .._fitted.fitted import Fitted

Location: TypeAlias = str | os.PathLike[str]
IdColumns: TypeAlias = str | int | Sequence[str | int] | None


def _text(location: Location | None) -> str | None:
    if not isinstance(location, str | os.PathLike | None):
        raise ParameterError(
            f"input must be a path or a URL; got a {type(location).__name__}. Write the rows to a "
            "file, in the order in which they were fitted."
        )
    return None if location is None else os.fspath(location)


class Result(Views):
    """What ``gbdask run``, ``recut`` or ``predict`` wrote. Made by `open_result`.

    The output of ``gbdask predict`` has the per-row arrays, `rows` and `export`, but no model.

    Attributes
    ----------
    counts : dict
        ``rows``, ``skipped``, ``columns``, ``balls``, ``abnormal_balls`` and ``clusters``. A
        prediction has ``outside``, the rows in no ball, in place of the last three. With
        noise labels there is also ``noise``.
    parameters : dict
        As they were asked for, "auto" included.
    used : dict
        The values that ``gamma``, ``delta``, ``split``, ``scale``, ``sigma`` and ``refine`` took.
    provenance : dict
        The ``command``, ``version``, ``input``, when the run ``finished`` and its ``seconds``;
        after ``--previous`` or ``--update``, the ``changes`` among the clusters.
    record : dict
        The seconds, passes, bytes and tasks of the ``stages``, and the numbers of
        ``upper_levels`` and ``subtrees``.

    Examples
    --------
    >>> import gbdask
    >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
    >>> import numpy as np
    >>> np.save("points.npy", X)
    >>> result = gbdask.GBClustering(2).fit("points.npy").save("result.zarr")
    >>> result.labels.compute()
    array([0, 0, 0, 1, 1, 1], dtype=int32)
    >>> result.ball_ids.shape, result.outlier_scores.shape, result.probabilities.shape
    ((6,), (6,), (6,))
    >>> counts_worth_a_look, support_by_count = list(result.levels), result.evidence
    >>> result.stability.shape
    (2,)
    """

    def __init__(self, path: str, stored: StoredResult, storage: StorageOptions) -> None:
        self._path = stored.folder.location if stored.folder.is_local else path
        self._stored, self._storage = stored, storage
        header = copy.deepcopy(stored.header)
        asked = header["parameters"]
        self.counts: dict[str, Any] = header["counts"]
        self.parameters: dict[str, Any] = (
            asked["balls"] | (asked["clusters"] or {}) if stored.kind == "fit" else asked
        )
        self.used: dict[str, Any] = header.get("used", {})
        self.provenance: dict[str, Any] = header["provenance"]
        self.record: dict[str, Any] = header["record"]

    def __repr__(self) -> str:
        return f"<gbdask.Result {self._stored.folder.location!r}: {headline(self._stored)}>"

    def _repr_html_(self) -> str | None:
        try:
            return notebook_view(self._stored)
        except GbdaskError:  # replaced since it was opened; any real use says so
            return None

    def _fitted_model(self) -> Model:
        return self._stored.model

    @cached_property
    def _core(self) -> Fitted:
        from .._fitted.fitted import Fitted  # opening a result does not need the compiler

        return Fitted.of_result(self._stored, self._storage)

    def _labelled_balls(self) -> LabelledBalls:
        found = LabelledBalls.read(self._stored)
        if found.stability is None and "hierarchy/children" in self._stored.layouts:  # format 2
            return LabelledBalls.of(self._core.for_tables())
        return found

    def _names(self) -> dict[int, str]:
        return self._stored.names

    def _row_arrays(self) -> RowArrays:
        return self._stored.rows

    def _maps(self) -> tuple[RowGrid | None, dict[str, Any]]:
        rows, origin = self._stored.rows, Origin.of_result(self._stored, self._storage)
        return origin.grid(), {name: rows.lazy(name) for name in rows.public_names}

    def _check_clustered(self) -> None:
        if self._stored.kind == "fit" and not self.counts["clusters"]:
            raise InputError(NOT_CLUSTERED)

    def _per_row(self, name: str) -> Any:
        if name in self._stored.rows.names:
            return self._stored.rows.lazy(name)
        self._check_clustered()
        return self._core.output(name)  # the result's format did not store it

    @property
    def labels(self) -> da.Array:
        """The cluster of each row, in input order: lazy, int32, -1 for a skipped row or noise."""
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
    def probabilities(self) -> da.Array:
        """How firmly each row belongs to its cluster, from 0 to 1: lazy, and NaN if skipped."""
        return self._per_row("probabilities")

    @property
    def evidence(self) -> dict[int, float]:
        """The support for each cluster count that was considered. Higher is better."""
        evidence: Evidence | None = self._stored.parts.group("evidence", Evidence)
        return evidence.by_count() if evidence else {}

    @property
    def stability(self) -> Array:
        """As ``GBClustering.stability_``: for each cluster, by ascending label, from 0 to 1.

        It is NaN unless the default clusterer made the clusters.
        """
        return self._labelled_balls().cluster_stability()

    @property
    def levels(self) -> dict[int, Array]:
        """As ``GBClustering.levels_``. Empty for a result that has no hierarchy."""
        from .._clusterers.merge import nested_levels

        return nested_levels(self._stored.parts.group("hierarchy", Hierarchy))

    def _apply(self, X: Any, name: str) -> Any:
        if name == "labels":
            self._check_clustered()
        return self._core.apply(X, name)

    def _check_id(self, name: str, value: Any) -> None:
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise ParameterError(f"{name} must be a whole number; got {value!r}.")
        if self._stored.kind != "fit" or value == SKIPPED:
            return
        if name == "cluster":
            self._check_clustered()
        ids = (
            self._stored.read("balls/labels") if name == "cluster" else range(self.counts["balls"])
        )
        if value not in ids:
            raise ParameterError(f"There is no {name} {value}. {name}_table() lists them all.")

    def rows(
        self,
        *,
        cluster: int | None = None,
        ball: int | None = None,
        input: Location | None = None,
        id_column: IdColumns = None,
    ) -> dd.DataFrame:
        """Fetch the rows of one cluster or ball from the input, lazily.

        Parameters
        ----------
        cluster, ball : int
            Give one of them. -1 stands for the skipped rows, and as a cluster for noise too.
        input : path or URL, optional
            Where the same rows are now, if the input has moved.
        id_column : str, int or a list of them, optional
            Columns of the input to put first, as they are stored.

        Returns
        -------
        dask.dataframe.DataFrame
            The columns that were clustered, unscaled, indexed by row number. A text input is
            read through once before this returns.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
        >>> import numpy as np
        >>> np.save("points.npy", X)
        >>> result = gbdask.GBClustering(2).fit("points.npy").save("result.zarr")
        >>> result.rows(cluster=1).compute().index.tolist()
        [3, 4, 5]
        """
        if (cluster is None) == (ball is None):
            raise ParameterError("Give either cluster or ball, such as rows(cluster=0).")
        array, value = ("labels", cluster) if ball is None else ("ball_ids", ball)
        self._check_id("cluster" if ball is None else "ball", value)
        from .._pipeline.same_rows import check_order, check_same_rows, check_shape
        from .._views.members import member_rows  # Dask's data frames are slow to import

        stored = self._stored
        data = Origin.of_result(stored, self._storage).reopen(_text(input))
        if input is not None:
            check_shape(data.source(), stored.n_rows, self.counts["columns"])
            if stored.kind == "fit":
                check_same_rows(stored.model, data.source(), known=self._core.known)
            else:
                check_order(stored, data.input)
        return member_rows(data, stored.rows, array, int(value or 0), id_column)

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
        min_cluster_size: int | None = None,
        noise: bool | None = None,
        input: Location | None = None,
        previous: Any = None,
        overwrite: bool = False,
    ) -> Result:
        """Cut and cluster the stored tree in another way.

        With the input at hand, the outcome equals a fresh run's, unless the balls come from a
        `GranularBalls` or from version 0.1: those stay of their kind.

        This works on the active Dask client, or else on threads.

        Parameters
        ----------
        output : path or URL
            Where to write the new result. If it is there already, nothing is computed.
        n_clusters, clusterer, sigma, gamma, delta, anomaly, min_cluster_size, noise : optional
            New values; None keeps the old. ``clusterer`` is "merge", "dpc" or "spectral".
            ``delta`` cannot be smaller than ``used["delta"]``, unless that was "auto".
        input : path or URL, optional
            Where the input is now, if it has moved. It is read to split an abnormal leaf, and to
            refine new balls. Without it they are left unrefined, with a warning.
        previous : Result, fitted estimator or path, optional
            Clusters that continue one of these keep its id, as with ``--previous``. An updated
            result is its own by default.
        overwrite : bool, default=False
            Whether to replace a different result at ``output``.

        Returns
        -------
        Result
            The new result. This one is unchanged.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
        >>> import numpy as np
        >>> np.save("points.npy", X)
        >>> result = gbdask.GBClustering(2).fit("points.npy").save("result.zarr")
        >>> result.recut("finer.zarr", n_clusters=3).counts["clusters"]
        3
        """
        changes = {
            "n_clusters": n_clusters,
            "clusterer": clusterer,
            "sigma": sigma,
            "gamma": gamma,
            "delta": delta,
            "anomaly": anomaly,
            "min_cluster_size": min_cluster_size,
            "noise": noise,
        }
        moved_to, followed = _text(input), _followed(previous)
        return self._derived(
            output, overwrite, lambda how: recut_job(self._path, changes, how, moved_to, followed)
        )

    def _derived(
        self, output: Location, overwrite: bool, job: Callable[[JobOptions], Outcome]
    ) -> Result:
        from .._fitted.session import active_client

        check = self._stored.rows.check  # the job opens the result anew: it must still be this one
        assert check is not None
        check()
        cluster = ClusterOptions(borrow=active_client)
        with fit_progress(in_memory=False) as progress:
            options = JobOptions(
                os.fspath(output), overwrite, None, cluster, self._storage, progress
            )
            outcome = job(options)
        return Result(options.output, outcome.result, self._storage)

    def _edited(
        self, output: Location, overwrite: bool, input: Location | None = None, **asked: Any
    ) -> Result:
        from .._fitted.editing import Edits

        if not isinstance(output, str | os.PathLike):
            raise ParameterError(
                f"An edit writes a new result, so its path comes first; got {output!r}."
            )
        edits = Edits.of(**asked)
        return self._derived(
            output, overwrite, lambda options: edit_job(self._path, edits, options, _text(input))
        )

    def split(
        self,
        output: Location,
        cluster: int,
        n_clusters: int | str = "auto",
        *,
        input: Location | None = None,
        overwrite: bool = False,
    ) -> Result:
        """Divide one cluster, as `GBClustering.split` does, into a new result.

        Parameters
        ----------
        output, overwrite
            As for `recut`.
        cluster : int
        n_clusters : int or "auto", default="auto"
        input : path or URL, optional
            Where the input is now, if it has moved. Only a cluster with few balls needs it.

        Returns
        -------
        Result

        Examples
        --------
        >>> import gbdask
        >>> X = [[0], [1], [2], [10], [11], [90], [91], [99]]
        >>> result = gbdask.GBClustering(2).fit(X).save("first.zarr")
        >>> result.split("second.zarr", 0, 2).counts["clusters"]
        3
        """
        return self._edited(output, overwrite, input, split=[(cluster, n_clusters)])

    def merge(
        self, output: Location, clusters: Iterable[int], *, overwrite: bool = False
    ) -> Result:
        """Make one cluster of several, as `GBClustering.merge` does, in a new result.

        Parameters
        ----------
        output, overwrite
            As for `recut`.
        clusters : two or more ids

        Returns
        -------
        Result

        Examples
        --------
        >>> import gbdask
        >>> X = [[0], [1], [10], [11], [99], [100]]
        >>> result = gbdask.GBClustering(3).fit(X).save("first.zarr")
        >>> result.merge("second.zarr", [0, 1]).counts["clusters"]
        2
        """
        return self._edited(output, overwrite, merge=[clusters])

    def rename(
        self, output: Location, names: Mapping[int, str | None], *, overwrite: bool = False
    ) -> Result:
        """Name clusters, as `GBClustering.rename` does, in a new result.

        Parameters
        ----------
        output, overwrite
            As for `recut`.
        names : dict or pandas.Series of id to str

        Returns
        -------
        Result

        Examples
        --------
        >>> import gbdask
        >>> X = [[0], [1], [10], [11]]
        >>> result = gbdask.GBClustering(2).fit(X).save("first.zarr")
        >>> result.rename("second.zarr", {0: "first"}).summary()["name"][0]
        'first'
        """
        return self._edited(output, overwrite, rename=names)

    def export(
        self,
        output: Location,
        *,
        id_column: IdColumns = None,
        embed: bool = False,
        input: Location | None = None,
        encoding: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write each row's id, label, ball, outlier score and probability, streamed.

        Parameters
        ----------
        output : path or URL
            Ends in ``.parquet``, ``.csv``, ``.tsv``, ``.csv.gz`` or ``.tsv.gz`` for a table, or in
            ``.zarr``, ``.nc`` or ``.tif`` for the maps of `to_xarray`.
        id_column : str, int or a list of them, optional
            The columns of the input to carry over. By default, the id is the row number.
        embed : bool, default=False
            Whether to add each row's place on the map, as ``map_x`` and ``map_y``.
        input : path or URL, optional
            Where the input is now, if it has moved. It is read for ids, places or coordinates.
        encoding : str, optional
            That of a text input, if its ids need one that the run did not.
        overwrite : bool, default=False
            Whether to replace an existing file.

        Examples
        --------
        >>> import gbdask
        >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
        >>> import numpy as np
        >>> np.save("points.npy", X)
        >>> result = gbdask.GBClustering(2).fit("points.npy").save("result.zarr")
        >>> result.export("labels.csv")
        >>> import pandas as pd
        >>> pd.read_csv("labels.csv")["label"].tolist()
        [0, 0, 0, 1, 1, 1]
        """
        export_result(
            self._stored,
            os.fspath(output),
            id_column=id_column,
            embed=embed,
            input=_text(input),
            encoding=encoding,
            overwrite=overwrite,
            storage=self._storage,
        )


def fitted_of(previous: Any) -> Fitted | None:
    """The model behind a ``previous`` argument."""
    from .._fitted.fitted import Fitted

    if isinstance(previous, str | os.PathLike):
        previous = open_result(previous)
    if isinstance(previous, Result):
        return Fitted.to_follow(previous._stored, previous._storage)
    if previous is not None and not isinstance(previous, Views):
        raise ParameterError(
            f"previous must be a fitted estimator, a Result or a path; got {previous!r}."
        )
    return None if previous is None else cast(Any, previous)._core


def _followed(previous: Any) -> str | Fitted | None:
    """By its location, if it has one, so that a repeated job is current."""
    if isinstance(previous, Result) and previous._stored.folder.is_local:
        assert previous._stored.rows.check is not None
        previous._stored.rows.check()
        return previous._path
    return os.fspath(previous) if isinstance(previous, str | os.PathLike) else fitted_of(previous)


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

    Examples
    --------
    >>> import gbdask
    >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
    >>> _ = gbdask.GBClustering(2).fit(X).save("result.zarr")
    >>> gbdask.open_result("result.zarr").predict([[10, 10]])
    array([1], dtype=int32)
    """
    stored = open_stored(path, storage_options)
    url = stored.provenance["input"]["location"] if stored.folder.is_local else os.fspath(path)
    return Result(os.fspath(path), stored, StorageOptions.for_url(url, storage_options))
