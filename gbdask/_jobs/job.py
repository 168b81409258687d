"""What a job reads, and whether a stored result is already its answer."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError, ParameterError
from .._base.settings import (
    BallSettings,
    ClusterSettings,
    check_integer,
    check_updatable,
    takes_seed,
)
from .._inputs.input_base import EMPTY_ROWS
from .._pipeline.guard import GuardedInput
from .._storage.folder import Folder
from .._storage.header import FORMAT
from .._storage.model import asked_for
from .._storage.stored import StoredResult, finished_result
from .._version import __version__
from .options import JobOptions

INPUT_CHANGED = "the input has changed"

if TYPE_CHECKING:
    from .._fitted.fitted import Fitted


@dataclass
class RunRequest:
    input: str
    balls: BallSettings = field(default_factory=BallSettings)
    clusters: ClusterSettings = field(default_factory=ClusterSettings)
    reading: dict[str, Any] = field(default_factory=dict)  # the options of open_input
    previous: str | None = None
    subtree_rows: int | None = None
    update: bool = False

    def __post_init__(self) -> None:
        if self.subtree_rows is not None:
            check_integer("subtree_rows", self.subtree_rows, 1)
        if self.update and self.previous is not None:
            raise ParameterError(
                "--update continues OUTPUT, and --previous makes a new fit. Give one of them."
            )
        if self.update:
            check_updatable(self.balls, self.clusters)


def output_folder(options: JobOptions) -> Folder:
    return Folder(options.output, options.storage.of(options.output))


def scratch_folder(options: JobOptions) -> Folder | None:
    if options.scratch is None:
        return None
    return Folder(options.scratch, options.storage.of(options.scratch))


def _reference(result: StoredResult | None) -> dict[str, str] | None:
    return None if result is None else {"location": result.folder.location, "id": result.id}


def _id_of(reference: dict[str, str] | None) -> str | None:
    return reference["id"] if reference else None


def _flat(parameters: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in parameters.items():
        flat |= _flat(value) if isinstance(value, dict) else {name: value}
    return flat


def _effective(parameters: dict[str, Any]) -> dict[str, Any]:
    """Without a seed that nothing uses."""
    return {
        name: {k: v for k, v in part.items() if k != "random_state" or takes_seed(part)}
        if isinstance(part, dict)
        else part
        for name, part in parameters.items()
    }


def _other_parameters(stored: dict[str, Any], asked: dict[str, Any]) -> str:
    old, new = _flat(stored), _flat(asked)
    if (old.keys() ^ new.keys()) - {"random_state"}:
        return "it was made by another command, or with other parameters"
    changes = [f"{k} {old[k]}, not {new[k]}" for k in new if old.get(k, new[k]) != new[k]]
    return f"it was made with other parameters ({'; '.join(changes)})"


@dataclass
class Job:
    """Everything that decides a result."""

    command: str
    description: dict[str, Any]  # of the input
    fingerprint: str | None  # None if a change of the input could not be noticed
    parameters: dict[str, Any]
    base: StoredResult | None = None  # the result to re-cut or to predict from
    previous: StoredResult | None = None  # the result whose cluster ids are kept
    continues_output: bool = False  # whether that is the output, which need not exist yet
    follows: Fitted | None = None  # an estimator in place of that result
    updates: bool = False  # whether it continues that, rather than fit anew
    check_previous: Callable[[], None] = lambda: None  # refuses one whose ids cannot be kept
    watched: Callable[[], GuardedInput | None] = lambda: None  # the input, once it is read
    input_is_sound: bool = False  # a whole pass has found nothing wrong with it
    edits: dict[str, Any] | None = None  # to be made to the clusters of ``base``

    @classmethod
    def reading(
        cls,
        command: str,
        data: GuardedInput,
        parameters: dict[str, Any],
        base: StoredResult | None = None,
    ) -> Job:
        description = data.input.describe()
        return cls(command, description, data.fingerprint, parameters, base, watched=lambda: data)

    def provenance(self) -> dict[str, Any]:
        return {
            "command": self.command,
            "version": __version__,
            "input": self.description,
            "fingerprint": self.fingerprint,
            "base": _reference(self.base),
            "previous": _reference(self.previous),
        } | ({"edits": self.edits} if self.edits else {})

    def key(self) -> str | None:
        """What checkpoints are tied to. None if they can never be trusted."""
        text = json.dumps([self.provenance(), _effective(self.parameters)], sort_keys=True)
        return self.fingerprint and hashlib.sha256(text.encode()).hexdigest()

    def other_parameters(self, result: StoredResult) -> str | None:
        stored = asked_for(result.header) if result.kind == "fit" else result.header["parameters"]
        stored, asked = _effective(stored), _effective(self.parameters)
        return None if stored == asked else _other_parameters(stored, asked)

    def difference_from(self, result: StoredResult) -> str | None:
        """Say why ``result`` is not this job's answer, or return None if it is."""
        made = result.provenance
        previous_id, base_id = self.previous and self.previous.id, self.base and self.base.id
        if difference := self.other_parameters(result):
            return difference
        if self.edits or (self.command == "recut" and "edits" in made):
            if (self.edits, base_id) != (made.get("edits"), _id_of(made.get("base"))):
                return "it was made with other edits, or from another result"
            return None if result.is_whole() else "some of its chunks are missing"
        if self.command == "save":
            return "there is no telling whether it holds this very fit"
        if (location := made["input"]["location"]) != self.description["location"]:
            return f"it was made from another input, {location}"
        # Format 1 was written when other columns were chosen by default.
        keys = ["options"] if result.header["format"] == 1 else {*made["input"], *self.description}
        keys = set(keys) - {EMPTY_ROWS}  # which follows from a parameter, and is absent in format 2
        if any(made["input"].get(key) != self.description.get(key) for key in keys):
            return "it was made from other columns, or with other reading options"
        if (
            self.command == "run"
            and "weights" in result.layouts.keys() - made["input"]["options"].keys()
        ):
            return "it was made with sample_weight"
        if self.fingerprint is None:
            return "there is no telling whether the input has changed"
        if made.get("fingerprint") != self.fingerprint:
            return INPUT_CHANGED
        if self.command == "predict" and _id_of(made.get("base")) != base_id:
            return "it was predicted from another result"
        if self.follows is not None:
            return "there is no telling whether it follows the same estimator"
        if previous_id not in (result.id, _id_of(made.get("previous"))):
            return "it was made by --update, or with another --previous"
        return None if result.is_whole() else "some of its chunks are missing or cut short"

    def improves_on(self, result: StoredResult) -> bool:
        """Whether a result that answers this job is by an earlier method, or by a shorter one."""
        header = result.header
        if header["format"] < FORMAT or "left_out" in result.provenance:
            return True
        return (
            self.command == "run"
            and not self.updates
            and (
                header["made_for"] != self.parameters["clusters"]["clusterer"]
                or "added/recent" in result.layouts
            )
        )

    def refresh_previous(self, output: Folder) -> None:
        """If the ids come from the output itself, take them from what it holds now."""
        if self.continues_output:
            self.previous = finished_result(output)

    def input_has_changed(self) -> bool:
        return (data := self.watched()) is not None and data.has_changed()

    def check_input(self) -> None:
        if self.input_has_changed():
            raise self.changed_error()

    def changed_error(self) -> InputError:
        return InputError(
            f"The input {self.description['location']} changed during the run, so nothing was "
            "published. Run again once it is at rest."
        )
