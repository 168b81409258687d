"""What each job computes: from a cluster and a locked output to a draft."""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dask.utils import format_bytes

from .._base.errors import ParameterError
from .._base.settings import BallSettings, ClusterSettings
from .._fitted import editing, fitting, recutting
from .._fitted.changed_rows import Changed
from .._fitted.fitted import Fitted
from .._fitted.origin import Origin
from .._fitted.updating import update_result
from .._kernels.jit import ready_compiler
from .._model import Model
from .._model.outputs import PUBLIC, stored_for
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._pipeline.plan import Capacity, chunk_rows_for, make_plan
from .._storage.folder import Folder
from .._storage.model import model_arrays
from .._storage.output import Output
from .._storage.publish import Draft
from .._storage.stored import StoredResult
from .._storage.temporary import TemporaryFolder
from .cluster import connect, local_size
from .job import Job, RunRequest, output_folder, scratch_folder
from .launcher import starts_workers
from .options import JobOptions

_LEAST_CHUNK_ROWS, _MOST_CHUNKS = 2**17, 8192
_SUGGESTED_SAMPLE = 200_000  # 25 rows for each of the most leaves that narrow rows get
_SMALL_UPDATE_BYTES = 2**28  # which this process reads before workers could have started


def _provenance(model: Model, **more: Any) -> dict[str, Any]:
    next_id = model.clustering.first_unused if model.clustering else 0
    return {"next_cluster_id": next_id} | {key: value for key, value in more.items() if value}


def _updated_chunk_rows(old: int, n_rows: int) -> int:
    """The old height, so that old chunks can stay, until there would be too many."""
    if old >= _LEAST_CHUNK_ROWS and n_rows <= _MOST_CHUNKS * old:
        return old
    return min(n_rows, max(_LEAST_CHUNK_ROWS, 4 * n_rows // _MOST_CHUNKS))


@dataclass
class Work:
    job: Job
    output: Output
    options: JobOptions

    @contextlib.contextmanager
    def _running(self, resumable: bool = True, here: bool = False, **how: Any) -> Iterator[Context]:
        with contextlib.nullcontext() if here else connect(self.options.cluster) as client:
            context = Context(client, self.output.scratch, self.options.progress, resumable, **how)
            try:
                yield context
            finally:
                self.job.input_is_sound = resumable and len(context.record.stages) > 1

    def _staging(self) -> Folder:
        return self.output.scratch / "input"

    def _fitted(self, base: StoredResult, moved_to: str | None) -> Fitted:
        fitted = replace(Fitted.of_result(base, self.options.storage), staging=self._staging)
        if moved_to is not None:
            fitted = fitted.moved_to(moved_to)
        self.job.watched = lambda: fitted.origin.held
        return fitted

    def _draft(self, fitted: Fitted, context: Context) -> Draft:
        model = fitted.model
        provenance = _provenance(model, changes=fitted.changes, left_out=fitted.left_out)
        rows = self.output.rows(model.n_rows, fitted.chunk_rows(), stored_for(model))
        return Draft(rows, fitted.write(rows, context), context.record, provenance)

    def _previous(self) -> Fitted | None:
        stored = self.job.previous
        return Fitted.to_follow(stored, self.options.storage) if stored else self.job.follows

    def run(self, data: GuardedInput, request: RunRequest) -> Draft:
        old = self._previous()
        return self._update(data, old) if old and request.update else self._fit(data, request, old)

    def _update(self, data: GuardedInput, old: Fitted) -> Draft:
        assert self.job.previous is not None
        stored, look = self.job.previous.rows, partial(Changed.of, data, old, self._staging)
        if old.known is None:
            warnings.warn(
                "Chunks of the result are damaged, so all the rows are labelled again.",
                stacklevel=2,
            )
        # A joined cluster's workers unpack what needs it.
        changed = look() if starts_workers(self.options.cluster) else None
        is_small = changed is not None and changed.n_bytes <= _SMALL_UPDATE_BYTES
        with self._running(here=is_small) as context:
            changed = changed or look()
            kept, before = changed.kept(old, context), old.origin.description["location"]
            if not (kept.n_rows or before == data.input.location or self.options.overwrite):
                raise ParameterError(
                    f"The result was made from {before or 'rows in memory'}, and none of its rows "
                    f"is in {data.input.what}, so their labels would go. Give an input with the "
                    "old rows too, or add --overwrite to keep only the model."
                )
            n = changed.n_rows
            rows = self.output.rows(
                n, _updated_chunk_rows(stored.chunk_rows, n), stored_for(old.model)
            )
            model, changes, n_same = update_result(old, stored, changed, kept, rows, context)
        provenance = _provenance(model, changes=changes)
        arrays = model_arrays(old.model)
        same = [path for path, values in model_arrays(model).items() if values is arrays.get(path)]
        return Draft(rows, model, context.record, provenance, {}, n_same, same)

    def _fit(self, data: GuardedInput, request: RunRequest, previous: Fitted | None) -> Draft:
        balls, clusters, subtree_rows = request.balls, request.clusters, request.subtree_rows
        if starts_workers(self.options.cluster):  # refuse before they start
            source, capacity = data.source(self._staging), _local_capacity(self.options)
            make_plan(source, fitting.choices_for(source, balls, clusters), capacity, subtree_rows)
            ready_compiler()  # they are still importing, so there is time to spare
        with self._running(subtree_rows=subtree_rows) as context:
            data.source(self._staging)  # a joined cluster's workers unpack what needs it
            new = fitting.fit(data, Origin.of(data), balls, clusters, context, previous)
            return self._draft(new, context)

    def recut(
        self,
        base: StoredResult,
        moved_to: str | None,
        balls: BallSettings,
        clusters: ClusterSettings,
    ) -> Draft:
        fitted = self._fitted(base, moved_to)
        with self._running() as context:
            new = recutting.recut(fitted, balls, clusters, context, self._previous())
            return self._draft(new, context)

    def edit(self, base: StoredResult, moved_to: str | None, edits: editing.Edits) -> Draft:
        fitted = self._fitted(base, moved_to)
        with self._running(resumable=False) as context:
            return self._draft(editing.edit(fitted, edits, context), context)

    def save(self, fitted: Fitted) -> Draft:
        self.job.watched = lambda: None if fitted.known else fitted.origin.held
        with self._running(resumable=False) as context:
            context.record = copy.deepcopy(fitted.record)
            try:
                return self._draft(fitted, context)
            finally:
                fitted.origin.release()

    def predict(self, base: StoredResult, data: GuardedInput) -> Draft:
        fitted, parameters = Fitted.of_result(base, self.options.storage), self.job.parameters
        if (rule := parameters["missing"]) not in ("impute", fitted.model.settings.missing):
            fitted.model = replace(
                fitted.model, transform=fitted.model.transform.with_missing(rule)
            )
        with self._running() as context:
            source = data.source(self._staging)
            rows = self.output.rows(source.n_rows, chunk_rows_for(source), PUBLIC)
            found = fitted.write_prediction(source, rows, context)
        counts = {"rows": source.n_rows, "columns": source.n_columns}
        counts |= {"skipped": found.skipped, "outside": found.outside}
        counts |= {"noise": int(found.noise_rows.sum())} if len(found.noise_rows) else {}
        names = base.header.get("names", [])
        attributes = {"counts": counts, "parameters": parameters, "names": names}
        return Draft(rows, None, context.record, {}, attributes)


def _local_capacity(options: JobOptions) -> Capacity:
    workers, memory = local_size(options.cluster)
    return Capacity.of_workers([(1, memory)] * workers)


def _what_a_sample_saves(planned: dict[str, Any], sampled: dict[str, Any]) -> str:
    less, more = (format_bytes(plan["scratch_bytes"]) for plan in (sampled, planned))
    return (
        f"--max-samples {sampled['sampled_rows']} would save a pass over the input and one over "
        f"scratch, and take {less} of scratch instead of {more}"
    )


def plan(data: GuardedInput, request: RunRequest, options: JobOptions) -> dict[str, Any]:
    """Describe the plan of a run. A text file is read through, since its rows must be counted."""
    balls, clusters, subtree_rows = request.balls, request.clusters, request.subtree_rows
    folder = TemporaryFolder(scratch_folder(options))
    try:
        source = data.source(folder)
        choices = fitting.choices_for(source, balls, clusters)
        if starts_workers(options.cluster):
            capacity = _local_capacity(options)
        else:
            with connect(options.cluster) as client:
                capacity = Context(client, folder()).capacity()
        planned = make_plan(source, choices, capacity, subtree_rows)
        is_local = (scratch_folder(options) or output_folder(options)).is_local
        described = planned.describe(is_local)
        if choices.refines and not balls.max_samples and source.n_rows >= 4 * _SUGGESTED_SAMPLE:
            fewer = replace(balls, max_samples=_SUGGESTED_SAMPLE)
            other = make_plan(source, fitting.choices_for(source, fewer, clusters), capacity)
            described["hint"] = _what_a_sample_saves(described, other.describe(is_local))
        if folder().exists():  # the input has no random access, so a run keeps a copy of it too
            described["scratch_bytes"] += source.n_rows * source.row_bytes
        if choices.transform.projects:
            described["scratch_bytes"] += source.n_rows * planned.footprint.row_bytes
        return described
    finally:
        folder.remove()


def plan_update(data: GuardedInput, old: StoredResult, options: JobOptions) -> dict[str, Any]:
    """By the listing alone: rows that have to be compared may turn out to be old ones."""
    folder = TemporaryFolder(scratch_folder(options))
    try:
        changed = Changed.of(data, Fitted.to_follow(old, options.storage), folder)
    finally:
        folder.remove()
    rows = {"rows": changed.n_rows, "old_rows": old.n_rows}
    return rows | {"rows_to_read": changed.n_unknown}
