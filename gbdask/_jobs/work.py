"""What each job computes: from a cluster and a locked output to a draft."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from .._base.settings import BallSettings, ClusterSettings
from .._fitted import fitting, recutting
from .._fitted.fitted import Fitted
from .._fitted.origin import Origin
from .._kernels.jit import ready_compiler
from .._model import Model
from .._model.outputs import PUBLIC, STORED, outputs_of
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._pipeline.plan import Capacity, chunk_rows_for, make_plan
from .._storage.folder import Folder
from .._storage.output import Output
from .._storage.publish import Draft
from .._storage.stored import StoredResult
from .._storage.temporary import TemporaryFolder
from .._transform.steps import CheckValues
from .cluster import connect, local_size
from .job import Job, RunRequest, output_folder, scratch_folder
from .launcher import starts_workers
from .options import JobOptions


def _numbered(model: Model, previous: StoredResult | None) -> tuple[Model, dict[str, Any]]:
    """The model with its final cluster ids, and what the next run of the chain needs to know."""
    if model.clustering is None:
        return model, {"next_cluster_id": 0}
    if previous is None:
        return model, {"next_cluster_id": int(model.clustering.labels.max()) + 1}
    from .continuity import renumber  # scikit-learn is slow to import

    first_new = int(previous.provenance["next_cluster_id"])
    labels, next_id, changes = renumber(model, previous.model, first_new)
    model = replace(model, clustering=model.clustering._replace(labels=labels))
    return model, {"next_cluster_id": next_id, "changes": changes}


@dataclass
class Work:
    job: Job
    output: Output
    options: JobOptions

    @contextlib.contextmanager
    def _running(self, resumable: bool = True, **how: Any) -> Iterator[Context]:
        with connect(self.options.cluster) as client:
            context = Context(client, self.output.scratch, self.options.progress, resumable, **how)
            try:
                yield context
            finally:
                self.job.input_is_sound = resumable and len(context.record.stages) > 1

    def _staging(self) -> Folder:
        return self.output.scratch / "input"

    def _draft(self, fitted: Fitted, context: Context) -> Draft:
        model, numbering = _numbered(fitted.model, self.job.previous)
        fitted = replace(fitted, model=model)
        numbering |= {"left_out": fitted.left_out} if fitted.left_out else {}
        rows = self.output.rows(model.n_rows, fitted.chunk_rows(), outputs_of(model, STORED))
        return Draft(rows, fitted.write(rows, context), context.record, numbering)

    def fit(self, data: GuardedInput, request: RunRequest) -> Draft:
        balls, clusters, subtree_rows = request.balls, request.clusters, request.subtree_rows
        if starts_workers(self.options.cluster):  # refuse before they start
            source, capacity = data.source(self._staging), _local_capacity(self.options)
            make_plan(source, fitting.choices_for(source, balls, clusters), capacity, subtree_rows)
            ready_compiler()  # they are still importing, so there is time to spare
        with self._running(subtree_rows=subtree_rows) as context:
            data.source(self._staging)  # a joined cluster's workers unpack what needs it
            return self._draft(
                fitting.fit(data, Origin.of(data), balls, clusters, context), context
            )

    def recut(
        self,
        base: StoredResult,
        moved_to: str | None,
        balls: BallSettings,
        clusters: ClusterSettings,
    ) -> Draft:
        fitted = replace(Fitted.of_result(base, self.options.storage), staging=self._staging)
        if moved_to is not None:
            fitted = fitted.moved_to(moved_to)
        self.job.watched = lambda: fitted.origin.held
        with self._running() as context:
            new = recutting.recut(fitted, balls, clusters, context)
            return self._draft(new, context)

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
        check = CheckValues(skip_missing=parameters["missing"] == "skip")
        fitted.model = replace(fitted.model, transform=fitted.model.transform.with_step(check))
        with self._running() as context:
            source = data.source(self._staging)
            rows = self.output.rows(source.n_rows, chunk_rows_for(source), PUBLIC)
            found = fitted.write_prediction(source, rows, context)
        counts = {"rows": source.n_rows, "columns": source.n_columns}
        counts |= {"skipped": found.skipped, "outside": found.outside}
        counts |= {"noise": int(found.noise_rows.sum())} if len(found.noise_rows) else {}
        return Draft(rows, None, context.record, {}, {"counts": counts, "parameters": parameters})


def _local_capacity(options: JobOptions) -> Capacity:
    workers, memory = local_size(options.cluster)
    return Capacity.of_workers([(1, memory)] * workers)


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
        described = planned.describe((scratch_folder(options) or output_folder(options)).is_local)
        if folder().exists():  # the input has no random access, so a run keeps a copy of it too
            described["scratch_bytes"] += source.n_rows * source.n_columns * source.dtype.itemsize
        return described
    finally:
        folder.remove()
