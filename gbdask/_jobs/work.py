"""What each job computes: from a cluster and a locked output to a draft."""

from __future__ import annotations

import contextlib
import functools
import tempfile
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any

from numba.core.registry import cpu_target

from .. import _clusterers
from .._errors import InputError
from .._inputs import Input, Source
from .._pipeline.context import Context
from .._pipeline.fit import cluster_balls, fit_balls, recut_balls
from .._pipeline.label import rewrite_rows, write_rows
from .._pipeline.plan import Capacity, make_plan, plan_for_model
from .._settings import BallSettings, ClusterSettings
from .._storage.folder import Folder
from .._storage.output import Output
from .._storage.publish import Draft
from .._storage.stored import StoredResult
from .._types import Model
from .cluster import connect, local_size
from .driver import scratch_folder
from .job import Job
from .launcher import starts_workers
from .options import JobOptions

_PREDICTED = ("labels", "ball_ids", "outlier_scores")


def ready_compiler() -> None:
    """Do now what numba would do on the first call of a kernel, even of a cached one."""
    cpu_target.target_context.refresh()


@contextlib.contextmanager
def _running(job: Job, output: Output, options: JobOptions) -> Iterator[Context]:
    with connect(options.cluster) as client:
        context = Context(client, output.scratch, options.progress, resumable=True)
        try:
            yield context
        finally:
            job.input_is_sound = len(context.record.stages) > 1


def _rows(data: Input, output: Output) -> Source:
    return data.rows(lambda: output.scratch / "input")


def _next_id(result: StoredResult) -> int:
    return int(result.provenance["next_cluster_id"])


def _numbered(model: Model, previous: StoredResult | None) -> tuple[Model, dict[str, Any]]:
    """The model with its final cluster ids, and what the next run of the chain needs to know."""
    assert model.clustering is not None
    if previous is None:
        return model, {"next_cluster_id": int(model.clustering.labels.max()) + 1}
    continuity = import_module(f"{__package__}.continuity")  # scikit-learn is slow to import
    labels, next_id, changes = continuity.renumber(model, previous.model, _next_id(previous))
    model = replace(model, clustering=model.clustering._replace(labels=labels))
    return model, {"next_cluster_id": next_id, "changes": changes}


def fit(
    job: Job,
    data: Input,
    balls: BallSettings,
    clusters: ClusterSettings,
    subtree_rows: int | None,
    output: Output,
    options: JobOptions,
) -> Draft:
    source = _rows(data, output)
    if starts_workers(options.cluster):
        make_plan(source, balls, _local_capacity(options), subtree_rows)  # refuse before they start
        # They are still importing, so there is time to spare.
        ready_compiler()
        import_module(f"{_clusterers.__name__}.{clusters.clusterer}")
    with _running(job, output, options) as context:
        plan = make_plan(source, balls, context.capacity(), subtree_rows)
        model = cluster_balls(fit_balls(source, balls, plan, context), clusters, context)
        model, numbering = _numbered(model, job.previous)
        rows = output.rows(source.n_rows, plan.chunk_rows)
        write_rows(model, source, rows, context)
    return Draft(rows, model, context.record, numbering)


def recut(
    job: Job,
    base: StoredResult,
    data: Callable[[], Input],
    balls: BallSettings,
    clusters: ClusterSettings,
    output: Output,
    options: JobOptions,
) -> Draft:
    @functools.cache
    def source() -> Source:
        rows = _rows(data(), output)
        if (rows.n_rows, rows.n_columns) != (base.n_rows, base.counts["columns"]):
            raise InputError(
                f"The input has {rows.n_rows:,} x {rows.n_columns:,} values, but the result was "
                f"made from {base.n_rows:,} x {base.counts['columns']:,}. Give the same rows."
            )
        return rows

    with _running(job, output, options) as context:
        model = cluster_balls(recut_balls(base.model, balls, context, source), clusters, context)
        model, numbering = _numbered(model, job.previous)
        rows = output.rows(base.n_rows, base.rows.chunk_rows)
        rewrite_rows(base.model, model, base.rows, rows, context, source)
    return Draft(rows, model, context.record, numbering)


def predict(job: Job, model: Model, data: Input, output: Output, options: JobOptions) -> Draft:
    source = _rows(data, output)
    with _running(job, output, options) as context:
        plan = plan_for_model(source, model, context.capacity())
        rows = output.rows(source.n_rows, plan.chunk_rows, _PREDICTED)
        found = write_rows(model, source, rows, context, count_outside=True)
    counts = {"rows": source.n_rows, "columns": source.n_columns, **found._asdict()}
    return Draft(rows, None, context.record, {}, {"counts": counts, "parameters": job.parameters})


def _local_capacity(options: JobOptions) -> Capacity:
    workers, memory = local_size(options.cluster)
    return Capacity.of_workers([(1, memory)] * workers)


@contextlib.contextmanager
def _temporary(options: JobOptions) -> Iterator[Folder]:
    parent = scratch_folder(options) or Folder(tempfile.gettempdir())
    folder = parent / f"gbdask-{uuid.uuid4().hex}"
    try:
        yield folder
    finally:
        folder.remove()


def plan(
    data: Input, balls: BallSettings, subtree_rows: int | None, options: JobOptions
) -> dict[str, Any]:
    """Describe the plan of a run. A text file is read through, since its rows must be counted."""
    with _temporary(options) as folder:
        source = data.rows(lambda: folder)
        if starts_workers(options.cluster):
            capacity = _local_capacity(options)
        else:
            with connect(options.cluster) as client:
                capacity = Context(client, folder).capacity()
        described = make_plan(source, balls, capacity, subtree_rows).describe()
        if folder.exists():  # the input has no random access, so a run keeps a copy of it too
            described["scratch_bytes"] += source.n_rows * source.n_columns * source.dtype.itemsize
        return described
