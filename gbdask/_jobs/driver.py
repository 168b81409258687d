"""The life of a job: guards, currency, the lock, the work, publication and tidying up."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from .._base.errors import GbdaskError, InputError, LostWorkError, OutputError, ParameterError
from .._storage.folder import Folder
from .._storage.guards import check_apart, check_replaceable, lies_within
from .._storage.header import WORK
from .._storage.output import Output, hold
from .._storage.publish import Draft
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult, finished_result, open_stored
from .job import INPUT_CHANGED, Job, output_folder, scratch_folder
from .launcher import prepare_workers, starts_workers
from .options import JobOptions

if TYPE_CHECKING:
    from .work import Work

logger = logging.getLogger("gbdask")


@dataclass
class Outcome:
    status: str  # "written", "resumed" or "current"
    result: StoredResult


def open_with(location: str, storage: StorageOptions) -> StoredResult:
    return open_stored(location, storage.of(location))


def check_places(options: JobOptions, sources: dict[str, str | None]) -> None:
    """Refuse an output or a scratch folder that would disturb one of the job's ``sources``."""
    for role, location in sources.items():
        if location is None:
            continue
        check_apart(options.output, location, f"the {role}")
        if options.scratch is not None and lies_within(options.scratch, location):
            raise OutputError(f"--scratch lies inside the {role}. Choose a folder apart from it.")
    if options.scratch is not None and lies_within(options.scratch, options.output):
        raise OutputError("--scratch lies inside the output, as it does by default. Leave it out.")
    if (scratch := scratch_folder(options)) is not None:
        scratch.check_bucket()
    check_replaceable(output_folder(options))


def compare_output(
    job: Job, folder: Folder, overwrite: bool
) -> tuple[StoredResult | None, str | None]:
    """The result if it is current; else, if a finished one is in the way, why it is not."""
    if not check_replaceable(folder):
        return None, None
    result = finished_result(folder)
    difference = "its metadata is damaged" if result is None else job.difference_from(result)
    if result is not None and not difference and job.improves_on(result):
        if overwrite:
            return None, "it was made by an earlier or a shorter method"
        logger.info("The result is by an earlier or a shorter method. --overwrite makes it anew.")
    return (None, difference) if difference else (result, None)


def _current_result(job: Job, folder: Folder, overwrite: bool) -> StoredResult | None:
    current, difference = compare_output(job, folder, overwrite)
    if difference and job.updates and job.previous:
        job.check_previous()
    elif difference and not overwrite:
        remedy = "Add --overwrite (overwrite=True) to replace it, or choose another output."
        if job.command == "run" and difference == INPUT_CHANGED:
            remedy += " If rows were added, --update keeps the old labels."
        raise OutputError(f"{folder.location} already holds a result, and {difference}. {remedy}")
    return current


def execute(job: Job, options: JobOptions, make: Callable[[Work], Draft]) -> Outcome:
    """Publish the draft that ``make`` gives, unless the output is current."""
    began = time.monotonic()
    folder = output_folder(options)
    current = _current_result(job, folder, options.overwrite)
    if current and not folder.exists(WORK):
        return Outcome("current", current)

    with hold(folder, scratch_folder(options)) as output:
        job.refresh_previous(folder)  # another run may have finished since the first look
        if current := _current_result(job, folder, options.overwrite):
            output.discard()
            return Outcome("current", current)
        resumed = output.begin(job.key())
        if resumed:
            logger.info("Resuming from the checkpoints of an earlier attempt.")
        try:
            output.check_scratch()
            job.check_previous()
            if starts_workers(options.cluster) and not (job.updates and job.previous):
                prepare_workers()  # they import their libraries while this process imports its own
            from .work import Work  # a job that is refused, or is current, never pays for this

            draft = make(Work(job, output, options))
            draft.provenance |= job.provenance() | _timing(began)
            result = output.publish(draft, job.check_input)
        except BaseException as error:
            _after_failure(error, job, output, resumed)
            raise
    return Outcome("resumed" if resumed else "written", result)


def _timing(began: float) -> dict[str, object]:
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    return {"finished": finished, "seconds": round(time.monotonic() - began, 3)}


def _after_failure(error: BaseException, job: Job, output: Output, resumed: bool) -> None:
    """Keep the checkpoints if repeating the command could use them. Otherwise leave no trace."""
    changed = False
    bad_input = isinstance(error, InputError) and not (resumed or job.input_is_sound)
    futile = bad_input or isinstance(error, ParameterError | LostWorkError)
    try:
        # A change explains any other error. A listing that fails means an outage, not bad input.
        changed = isinstance(error, Exception) and job.input_has_changed()
    except GbdaskError:
        futile = False
    with contextlib.suppress(GbdaskError):
        if changed or futile or job.key() is None or not (resumed or output.scratch.names()):
            output.discard()
        else:
            logger.info("The checkpoints are kept. Repeat the command to resume.")
    if changed:
        raise job.changed_error() from error
