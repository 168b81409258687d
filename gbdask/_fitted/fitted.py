"""The fitted model, and what it says about rows: in memory, lazily or into a store."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, cast

import numpy as np

from .._base.types import SKIPPED, Array, Codebook, RunRecord
from .._clusterers.registry import with_membership
from .._inputs import Source
from .._inputs.matching import plain_frame
from .._inputs.weights import WEIGHTS
from .._model import Model
from .._model.outputs import OF_BALLS, Rule, make_rules, outputs_of
from .._pipeline import stages
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._pipeline.label import Known, Store, Tally, known_values, label_rows
from .._pipeline.plan import chunk_rows_for
from .._pipeline.preparing import plan_labels
from .._pipeline.same_rows import check_same_rows
from .._storage.folder import Folder
from .._storage.model import Parts, plain_model
from .._storage.row_arrays import RowArrays, RowsInMemory
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult, read_record
from .._storage.temporary import TemporaryFolder
from .origin import Origin
from .session import session

_CHUNK_ROWS = 2**19


@dataclass
class Fitted:
    model: Model
    origin: Origin
    known: Known | None = None  # outputs of the training rows, in memory, in a result or in scratch
    record: RunRecord = field(default_factory=RunRecord)
    left_out: str | None = None  # what a re-cut without the input lacks of a fresh run
    staging: Callable[[], Folder] | None = None  # for a copy of the input; else a temporary one
    changes: dict[str, Any] | None = None  # since the model that this one follows
    kept: tuple[Codebook, Known] | None = None  # what `assign` left in a temporary folder
    _outputs: dict[str, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of_result(cls, result: StoredResult, storage: StorageOptions) -> Fitted:
        origin, known = Origin.of_result(result, storage), Known.of(result.rows, *OF_BALLS)
        left_out, changes = (result.provenance.get(key) for key in ("left_out", "changes"))
        return cls(result.model, origin, known, result.record, left_out, None, changes)

    @classmethod
    def to_follow(cls, result: StoredResult, storage: StorageOptions) -> Fitted:
        """Damage to its per-row arrays must not stop the run that would mend them."""
        fitted = cls.of_result(result, storage)
        return fitted if result.is_whole() else replace(fitted, known=None)

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, in the form of a result, so that no later renaming can strand a pickle.

        Lazy arrays may read a temporary copy of the input, so a pickle makes its own.
        """
        known: Any = self.known
        if self.in_memory:
            known = {"store": vars(known.store), "tables": known.tables}
        return {
            "model": plain_model(self.model),
            "origin": self.origin.plain(),
            "known": known,
            "record": asdict(self.record),
            "left_out": self.left_out,
            "changes": self.changes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        (header, arrays), known = state["model"], state["known"]
        if isinstance(known, dict):
            known = Known(RowsInMemory(**known["store"]), known["tables"])
        model, origin = (
            Parts(header, arrays.__getitem__).model(),
            Origin.from_plain(state["origin"]),
        )
        fitted = Fitted(model, origin, known, read_record(state["record"]), state["left_out"])
        vars(self).update(vars(fitted), changes=state.get("changes"))

    @property
    def in_memory(self) -> bool:
        return self.known is not None and isinstance(self.known.store, RowsInMemory)

    def source(self, data: GuardedInput | None = None) -> Source:
        return (data or self.training_input()).source(self.staging)

    def training_input(self) -> GuardedInput:
        data = self.origin.find(self.model)
        if not data.notices_changes or data.input.in_memory:
            check_same_rows(self.model, self.source(data), data.input.in_memory, self.known)
        return data

    def moved_to(self, X: Any) -> Fitted:
        """The same, with its training rows at another place."""
        data = GuardedInput(self.origin.open_like(self.model, X))
        check_same_rows(self.model, self.source(data), data.input.in_memory, self.known)
        origin = replace(Origin.of(self.origin.with_weights(data), X), storage=self.origin.storage)
        return replace(self, origin=origin).keeping_outputs(data)

    def keeping_outputs(self, data: GuardedInput | None) -> Fitted:
        """Input in memory is not kept alive, so the outputs of its rows are."""
        if data is None or not data.input.in_memory:
            return self
        if self.known and self.in_memory and "outlier_scores" in self.known.tables:
            return self
        store = _label_in_memory(self.model, self.known or self.source(data), OF_BALLS)
        return replace(self, known=Known.of(store, *OF_BALLS))

    def without_scratch(self) -> Fitted:
        """For use once the scratch of its fit is gone."""
        self.origin.release()
        known, codebook = self.known, self.model.codebook
        if known is None or self.in_memory:
            return self
        lasts = codebook and isinstance(known.store, RowArrays) and known.store.owner
        return replace(self, known=None, kept=(codebook, known) if lasts and codebook else None)

    def _at_hand(self) -> Known | None:
        """What is known or kept. That serves any clusters of the same balls, unless it is gone."""
        if self.known is None and self.kept and self.kept[0] is self.model.codebook:
            folder = self.kept[1].store.folder
            return self.kept[1] if folder and folder.exists() else None
        return self.known

    def with_kept_outputs(self) -> Fitted:
        return replace(self, known=self._at_hand())

    def ready_for(self, *names: str) -> Model:
        if "probabilities" in names:
            self.model = with_membership(self.model)
        return self.model

    def output(self, name: str) -> Any:
        """Of the training rows: NumPy if they were in memory, and lazy Dask otherwise."""
        if name not in self._outputs:
            model, known = self.ready_for(name), self._at_hand()
            if known is not None and self.in_memory:
                rules = make_rules(model, [name], known.rules())
                self._outputs[name] = known_values(known, rules, name, 0, model.n_rows)
            else:
                from .._pipeline import lazy  # dask.array is slow to import

                held = self.origin.held  # if it notices a change, it does so when it is read
                data = held if held and held.notices_changes else None
                self._outputs[name] = (
                    lazy.from_known(model, known, name, None if self.known else held)
                    if known is not None
                    else lazy.from_input(model, data or self.training_input(), name)
                )
        return self._outputs[name]

    def apply(self, X: Any, name: str, owner: str = "the model") -> Any:
        """An output of any rows."""
        model = self.ready_for(name)
        if plain := plain_frame(X, model.feature_names, self.origin.description):
            data = GuardedInput(plain.allowing_missing(model.settings.missing != "error"))
        else:
            data = GuardedInput(self.origin.open_like(model, X, owner))
        if data.input.in_memory:
            # Laying out the search takes longer than a few rows do, so that is kept.
            rules = self._outputs.setdefault("rules", {})
            made = make_rules(model, [name], rules)
            rules |= {key: made[key] for key in ("ball_ids", "leaf_ids") if key in made}
            return _label_in_memory(model, data.source(), (name,), made).arrays[name]
        from .._pipeline import lazy

        return lazy.from_input(model, data, name)

    def write_prediction(self, source: Source, target: Store, context: Context) -> Tally:
        return stages.label(self.ready_for(*target.names), source, target, context, outside=True)

    def chunk_rows(self) -> int:
        """For a result of the training rows."""
        if self.known is None:
            return chunk_rows_for(self.source())
        return _CHUNK_ROWS if self.in_memory else self.known.store.chunk_rows

    def write(self, target: Store, context: Context) -> Model:
        """Write the training rows' outputs, and return the model to store beside them."""
        model, rows = self.ready_for(*target.names), self._at_hand() or self.source()
        held = self.origin.weights if WEIGHTS in target.names else None
        weights = held.source() if held else None
        tally = stages.label(model, rows, target, context, weights=weights)
        return self._with_noise(tally.noise_rows)

    def row_arrays(self) -> Store:
        """The training rows' labels, balls and scores. Lazy ones are written to scratch, once."""
        names, n = (
            outputs_of(self.model, ("labels", "ball_ids", "outlier_scores")),
            self.model.n_rows,
        )
        if self.in_memory:
            arrays = {name: self.output(name) for name in names}
            if self.origin.weights:
                arrays[WEIGHTS] = np.concatenate(list(self.origin.weights.source().blocks()))[:, 0]
            return RowsInMemory(arrays, n, _CHUNK_ROWS)
        names += (WEIGHTS,) * bool(self.origin.weights)
        if "in scratch" not in self._outputs:
            folder = TemporaryFolder()
            with session(in_memory=False) as context:
                self.write(target := RowArrays(folder(), n, self.chunk_rows(), names), context)
            self.origin.release()
            self._outputs["in scratch"] = target, folder  # which lasts as long as it is referred to
        return cast(Store, self._outputs["in scratch"][0])

    def for_tables(self) -> Model:
        """They give the stability, and leave noise out, which takes the labels of all the rows."""
        clustering, settings = self.model.clustering, self.model.cluster_settings
        if clustering and clustering.hierarchy:
            self.model = with_membership(self.model)
        if not (clustering and settings and settings.noise and clustering.noise_rows is None):
            return self.model
        return self._with_noise(self.count_noise())

    def count_noise(self) -> Array:
        """Of each ball, among the training rows."""
        ids = (self.output("ball_ids") + 1) * (self.output("labels") == SKIPPED)
        return np.asarray(np.bincount(ids, minlength=len(self.model.balls.sizes) + 1))[1:]

    def _with_noise(self, noise_rows: Array) -> Model:
        if self.model.clustering is not None and len(noise_rows):
            clustering = self.model.clustering._replace(noise_rows=noise_rows)
            self.model = replace(self.model, clustering=clustering)
        return self.model


def _label_in_memory(
    model: Model, rows: Source | Known, names: tuple[str, ...], rules: dict[str, Rule] | None = None
) -> RowsInMemory:
    with session(in_memory=True) as context:
        planned = rows if isinstance(rows, Known) else plan_labels(model, rows, context)
        if isinstance(planned, Known):
            target = RowsInMemory.empty(planned.store.n_rows, planned.store.chunk_rows, names)
        else:
            target = RowsInMemory.empty(planned.plan.n_rows, planned.plan.block_rows, names)
        label_rows(model, planned, target, context, made=rules)
    return target
