"""The job that splits, merges and names the clusters of a result."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._storage.model import asked_for
from .driver import Outcome, check_places, execute, open_with
from .job import Job
from .options import JobOptions

if TYPE_CHECKING:
    from .._fitted.editing import Edits


def edit_job(result: str, edits: Edits, options: JobOptions, moved_to: str | None) -> Outcome:
    """Write a copy of ``result`` with these edits."""
    base = open_with(result, options.storage)
    base.model  # noqa: B018  (which refuses a prediction)
    made = base.provenance
    check_places(
        options, {"result to edit": result, "input": moved_to or made["input"]["location"]}
    )
    parameters = asked_for(base.header)
    job = Job("edit", made["input"], made["fingerprint"], parameters, base, edits=edits._asdict())
    return execute(job, options, lambda work: work.edit(base, moved_to, edits))
