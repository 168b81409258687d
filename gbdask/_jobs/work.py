"""What each job computes: from a cluster and a locked output to a draft."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from .._fitted import fitting, recutting
from .._fitted.core import Fitted
from .._fitted.origin import Origin
from .._kernels.jit import ready_compiler
from .._outputs import PUBLIC, STORED, outputs_of
from .._pipeline.context import Context
from .._pipeline.fit import Execution
from .._pipeline.guard import GuardedInput
from .._pipeline.plan import Capacity, chunk_rows_for, make_plan
from .._settings import BallSettings, ClusterSettings
from .._storage.folder import Folder
from .._storage.output import Output
from .._storage.publish import Draft
from .._storage.stored import StoredResult
from .._storage.temporary import TemporaryFolder
from .._types import Model
from .cluster import connect, local_size
from .driver import output_folder, scratch_folder
from .job import Job
from .launcher import starts_workers
from .options import JobOptions


@contextlib.contextmanager
def _running(job: Job, output: Output, options: JobOptions) -> Iterator[Context]:
    with connect(options.cluster) as client:
        context = Context(client, output.scratch, options.progress, resumable=True)
        try:
            yield context
        finally:
            job.input_is_sound = len(context.record.stages) > 1


def _staging(output: Output) -> Callable[[], Folder]:
    return lambda: output.scratch / "input"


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


def _draft(job: Job, fitted: Fitted, output: Output, context: Context) -> Draft:
    model, numbering = _numbered(fitted.model, job.previous)
    fitted = replace(fitted, model=model)
    numbering |= {"left_out": fitted.left_out} if fitted.left_out else {}
    rows = output.rows(model.n_rows, fitted.chunk_rows(), outputs_of(model, STORED))
    return Draft(rows, fitted.write(rows, context), context.record, numbering)


def fit(
    job: Job,
    data: GuardedInput,
    balls: BallSettings,
    clusters: ClusterSettings,
    subtree_rows: int | None,
    output: Output,
    options: JobOptions,
) -> Draft:
    if starts_workers(options.cluster):  # refuse before they start
        source = data.source(_staging(output))
        make_plan(source, balls, clusters.clusterer, _local_capacity(options), subtree_rows)
        ready_compiler()  # they are still importing, so there is time to spare
    with _running(job, output, options) as context:
        data.source(_staging(output))  # a joined cluster's workers unpack what needs it
        how = Execution(context, subtree_rows=subtree_rows)
        fitted = fitting.fit(data, Origin.of(data), balls, clusters, how)
        return _draft(job, fitted, output, context)


def recut(
    job: Job,
    base: StoredResult,
    moved_to: str | None,
    balls: BallSettings,
    clusters: ClusterSettings,
    output: Output,
    options: JobOptions,
) -> Draft:
    fitted = replace(Fitted.of_result(base, options.storage), staging=_staging(output))
    if moved_to is not None:
        fitted = fitted.moved_to(moved_to)
    job.watched = lambda: fitted.origin.held
    with _running(job, output, options) as context:
        new = recutting.recut(fitted, balls, clusters, Execution(context))
        return _draft(job, new, output, context)


def save(job: Job, fitted: Fitted, output: Output, options: JobOptions) -> Draft:
    job.watched = lambda: None if fitted.known else fitted.origin.held
    with connect(options.cluster) as client:
        context = Context(client, output.scratch, options.progress)
        context.record = copy.deepcopy(fitted.record)
        try:
            return _draft(job, fitted, output, context)
        finally:
            fitted.origin.release()


def predict(
    job: Job, base: StoredResult, data: GuardedInput, output: Output, options: JobOptions
) -> Draft:
    fitted = Fitted.of_result(base, options.storage)
    settings = replace(fitted.model.settings, missing=job.parameters["missing"])
    fitted.model = replace(fitted.model, settings=settings)
    with _running(job, output, options) as context:
        source = data.source(_staging(output))
        rows = output.rows(source.n_rows, chunk_rows_for(source), PUBLIC)
        found = fitted.write_prediction(source, rows, context)
    counts = {"rows": source.n_rows, "columns": source.n_columns}
    counts |= {"skipped": found.skipped, "outside": found.outside}
    counts |= {"noise": int(found.noise_rows.sum())} if len(found.noise_rows) else {}
    return Draft(rows, None, context.record, {}, {"counts": counts, "parameters": job.parameters})


def _local_capacity(options: JobOptions) -> Capacity:
    workers, memory = local_size(options.cluster)
    return Capacity.of_workers([(1, memory)] * workers)


def plan(
    data: GuardedInput,
    balls: BallSettings,
    clusters: ClusterSettings,
    subtree_rows: int | None,
    options: JobOptions,
) -> dict[str, Any]:
    """Describe the plan of a run. A text file is read through, since its rows must be counted."""
    folder = TemporaryFolder(scratch_folder(options))
    try:
        source = data.source(folder)
        if starts_workers(options.cluster):
            capacity = _local_capacity(options)
        else:
            with connect(options.cluster) as client:
                capacity = Context(client, folder()).capacity()
        planned = make_plan(source, balls, clusters.clusterer, capacity, subtree_rows)
        described = planned.describe((scratch_folder(options) or output_folder(options)).is_local)
        if folder().exists():  # the input has no random access, so a run keeps a copy of it too
            described["scratch_bytes"] += source.n_rows * source.n_columns * source.dtype.itemsize
        return described
    finally:
        folder.remove()
