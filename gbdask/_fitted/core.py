"""The fitted model: fitting it, labelling rows with it, and cutting it again."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._clusterers.registry import cluster, with_membership
from .._errors import InputError, ParameterError
from .._inputs import GuardedInput, Source
from .._inputs.input_base import Staging
from .._outputs import OF_BALLS, make_rules
from .._pipeline.context import Context
from .._pipeline.fit import (
    Execution,
    fit_balls,
    prepare_for,
    recut_tree,
    refine_again,
    resolve_delta,
)
from .._pipeline.label import Known, Store, Tally, known_values, label_rows
from .._pipeline.plan import chunk_rows_for
from .._pipeline.same_rows import check_same_rows
from .._settings import BallSettings, ClusterSettings
from .._storage.row_arrays import RowsInMemory
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult
from .._tree.auto import delta_for
from .._tree.grow import leaf_rows
from .._tree.nodes import matching_leaves
from .._types import SKIPPED, Model, RunRecord
from .origin import Origin
from .session import session

_BALLS_PER_CLUSTER = 3
_CHUNK_ROWS = 2**19


def _warn_of_idle(settings: BallSettings) -> None:
    if names := settings.without_effect():
        words = f"method={settings.method!r} makes no use of {', '.join(names)}."
        warnings.warn(words, stacklevel=4)


def _leaf_rows(model: Model) -> int:
    return leaf_rows(model.settings.method, model.delta, int(model.tree.sizes[0]))


def _finer_delta(model: Model, clusters: ClusterSettings | None) -> float | None:
    """If there are fewer balls than the clusters asked for, a delta that may give enough."""
    count, balls = clusters.n_clusters if clusters else "auto", model.balls
    if count == "auto" or count <= len(balls.sizes) or not balls.max_radii.any():
        return None
    n, rows = int(model.tree.sizes[0]), _leaf_rows(model)
    if model.settings.delta != "auto" or model.delta is None or rows == 1 or count > n:
        return None
    return delta_for(max(1, rows * len(balls.sizes) // (_BALLS_PER_CLUSTER * count)), n)


@dataclass
class Fitted:
    model: Model
    origin: Origin
    known: Known | None = None  # outputs of the training rows, in memory, in a result or in scratch
    record: RunRecord = field(default_factory=RunRecord)
    staging: Staging | None = None  # for a copy of the input; by default a temporary folder
    _outputs: dict[str, Any] = field(default_factory=dict, init=False)

    @classmethod
    def fit(
        cls,
        data: GuardedInput,
        origin: Origin,
        balls: BallSettings,
        clusters: ClusterSettings | None,
        how: Execution,
    ) -> Fitted:
        _warn_of_idle(balls)
        made_for = clusters.clusterer if clusters else None
        model, known = fit_balls(data.source(), balls, made_for, how)
        return cls(model, origin, known, how.context.record)._finished(data, clusters, how)

    @classmethod
    def of_result(cls, result: StoredResult, storage: StorageOptions) -> Fitted:
        origin = Origin.of_result(result, storage)
        return cls(result.model, origin, Known.of(result.rows, *OF_BALLS), result.record)

    def __getstate__(self) -> dict[str, Any]:
        """Lazy arrays may read a temporary copy of the input, so a pickle makes its own."""
        return {**vars(self), "_outputs": {}}

    @property
    def in_memory(self) -> bool:
        return self.known is not None and isinstance(self.known.store, RowsInMemory)

    def _source(self, data: GuardedInput) -> Source:
        return data.source(self.staging)

    def _training_input(self) -> GuardedInput:
        data = self.origin.find(self.model)
        if data.input.in_memory:
            check_same_rows(self.model, self._source(data))
        return data

    def _finished(
        self, data: GuardedInput | None, clusters: ClusterSettings | None, how: Execution
    ) -> Fitted:
        """Make enough balls, keep the outputs that can be kept, and cluster."""
        model, known = self.model, self.known
        while delta := _finer_delta(model, clusters):
            data = data or self._training_input()
            finer = replace(model.settings, delta=delta)
            fine, known = fit_balls(self._source(data), finer, model.made_for, how)
            model = replace(fine, settings=model.settings)
        if data is not None and data.input.in_memory and not (known and known.store.folder is None):
            known = Known.of(self._collect(model, known, data, how), *OF_BALLS)
        fitted = replace(self, model=model, known=known)
        return fitted.clustered(clusters, how.context) if clusters else fitted

    def _collect(
        self, model: Model, known: Known | None, data: GuardedInput, how: Execution
    ) -> Store:
        if known is None:
            return _label_in_memory(model, self._source(data), OF_BALLS)
        n, rules = model.n_rows, make_rules(model, OF_BALLS, known.rules())
        arrays = {name: known_values(known, rules, name, 0, n) for name in OF_BALLS}
        return RowsInMemory(arrays, n, known.store.chunk_rows)

    def clustered(self, settings: ClusterSettings, context: Context) -> Fitted:
        with context.stage("cluster"):
            context.report(0, 1)
            model = cluster(self.model, settings)
            context.report(1, 1)
        return replace(self, model=model)

    def without_scratch(self) -> Fitted:
        """For use once the scratch of its fit is gone."""
        if self.origin.held is not None:
            self.origin.held.release()
        return self if self.in_memory else replace(self, known=None)

    def moved_to(self, X: Any) -> Fitted:
        """The same, with its training rows at another place."""
        data = GuardedInput(self.origin.open_like(self.model, X))
        check_same_rows(self.model, self._source(data))
        return replace(self, origin=replace(Origin.of(data, X), storage=self.origin.storage))

    def recut(
        self,
        settings: BallSettings,
        clusters: ClusterSettings | None,
        how: Execution,
        switches: bool = False,
    ) -> Fitted:
        """What a fresh fit would give. With ``switches``, the balls are to suit that clusterer."""
        _warn_of_idle(settings)
        old = self.model
        made_for = clusters.clusterer if clusters and switches and old.made_for else old.made_for
        wanted = replace(old, settings=settings, made_for=made_for)
        if (settings.delta, made_for) != (old.settings.delta, old.made_for):
            n, width = old.tree.sizes[0], old.tree.centers.shape[1]
            wanted = replace(wanted, delta=resolve_delta(settings, made_for, int(n), width))
        refines, refined = settings.refines(made_for), old.codebook is not None
        new = replace(self, record=how.context.record)
        if (settings, made_for, refines) == (old.settings, old.made_for, refined):
            return new._finished(None, clusters, how)

        deeper = _leaf_rows(wanted) < _leaf_rows(old)
        if deeper and settings.delta != "auto":
            raise ParameterError(
                f"delta={wanted.delta:g} needs a deeper tree than the stored one, which was grown "
                f"to delta={old.delta:g}. Choose at least that, or make a fresh run."
            )
        other_split = settings.split == "auto" and refines != old.settings.refines(old.made_for)
        if not (deeper or other_split or refines or refined):
            return new._cut(wanted, clusters, how)
        try:
            data = self._training_input()
        except InputError as error:
            if clusters and clusters.noise:  # its thresholds suit the scores of refined balls only
                raise
            omitted = {
                "the refinement of the balls": refines,
                "a new tree": deeper or other_split,
                "new outlier scores": refines or refined,
            }
            fitted = new._cut(replace(wanted, delta=old.delta) if deeper else wanted, clusters, how)
            left_out = " and ".join(what for what, is_so in omitted.items() if is_so)
            words = f"This re-cut differs from a fresh run: it leaves out {left_out}. {error}"
            warnings.warn(words, stacklevel=3)
            return fitted
        source = self._source(data)
        if deeper or other_split:
            model, known = fit_balls(source, settings, made_for, how)
        else:
            model, known = recut_tree(wanted, lambda _: source, how), None
            if refines:
                model, known = refine_again(model, source, how)
        return replace(new, model=model, known=known)._finished(data, clusters, how)

    def _cut(self, wanted: Model, clusters: ClusterSettings | None, how: Execution) -> Fitted:
        """Rows keep their leaves, unless an abnormal one has to be split."""
        opened: list[GuardedInput] = []

        def source(n_leaves: int) -> Source:
            try:
                opened.append(self._training_input())
            except InputError as error:
                raise InputError(
                    f"This cut has {n_leaves:,} abnormal leaves to split, which takes the input's "
                    f"rows. {error} With anomaly 'off' the input is not needed."
                ) from error
            return self._source(opened[0])

        model, known = recut_tree(wanted, source, how), None
        if self.known and (leaves := matching_leaves(self.model.tree, model.tree)) is not None:
            known = self.known.only("leaf_ids", "outlier_scores").renumbered("leaf_ids", leaves)
        return replace(self, model=model, known=known)._finished(
            next(iter(opened), None), clusters, how
        )

    def _ready_for(self, *names: str) -> Model:
        if "probabilities" in names:
            self.model = with_membership(self.model)
        return self.model

    def output(self, name: str) -> Any:
        """Of the training rows: NumPy if they were in memory, and lazy Dask otherwise."""
        if name not in self._outputs:
            model, known = self._ready_for(name), self.known
            if known is not None and self.in_memory:
                rules = make_rules(model, [name], known.rules())
                self._outputs[name] = known_values(known, rules, name, 0, model.n_rows)
            else:
                from .._pipeline import lazy  # dask.array is slow to import

                self._outputs[name] = (
                    lazy.from_known(model, known, name)
                    if known is not None
                    else lazy.from_input(model, self.origin.held or self._training_input(), name)
                )
        return self._outputs[name]

    def apply(self, X: Any, name: str, owner: str = "the model") -> Any:
        """An output of any rows."""
        model = self._ready_for(name)
        data = GuardedInput(self.origin.open_like(model, X, owner))
        if data.input.in_memory:
            return _label_in_memory(model, data.source(), (name,)).arrays[name]
        from .._pipeline import lazy

        return lazy.from_input(model, data, name)

    def write_prediction(self, source: Source, target: Store, context: Context) -> Tally:
        model = self._ready_for(*target.names)
        prepared = prepare_for(model, source, Execution(context), "outside")
        return label_rows(model, prepared, target, context, ["outside"])

    def chunk_rows(self) -> int:
        """For a result of the training rows."""
        if self.known is not None and not self.in_memory:
            return self.known.store.chunk_rows
        if self.known is not None:
            return min(self.model.n_rows, _CHUNK_ROWS)
        return chunk_rows_for(self._source(self._training_input()))

    def write(self, target: Store, context: Context) -> Model:
        """Write the training rows' outputs, and return the model to store beside them."""
        model = self._ready_for(*target.names)
        rows = self.known or prepare_for(
            model, self._source(self._training_input()), Execution(context)
        )
        noise_rows = label_rows(model, rows, target, context).noise_rows
        if model.clustering is not None and len(noise_rows):
            self.model = replace(model, clustering=model.clustering._replace(noise_rows=noise_rows))
        return self.model

    def with_noise_counted(self) -> Model:
        """Tables leave noise out, which takes the labels of all the rows."""
        model, count = self.model, len(self.model.balls.sizes)
        noisy = model.cluster_settings is not None and model.cluster_settings.noise
        if noisy and model.clustering is not None and model.clustering.noise_rows is None:
            ids = (self.output("ball_ids") + 1) * (self.output("labels") == SKIPPED)
            noise_rows = np.asarray(np.bincount(ids, minlength=count + 1))[1:]
            self.model = replace(model, clustering=model.clustering._replace(noise_rows=noise_rows))
        return self.model


def _label_in_memory(model: Model, source: Source, names: tuple[str, ...]) -> RowsInMemory:
    with session(in_memory=True) as context:
        prepared = prepare_for(model, source, Execution(context, in_memory=True))
        target = RowsInMemory.empty(source.n_rows, prepared.plan.block_rows, names)
        label_rows(model, prepared, target, context)
    return target
