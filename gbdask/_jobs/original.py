"""Find again the input that a result was made from."""

from __future__ import annotations

from .._errors import InputError
from .._inputs import Input, reopen
from .._storage.stored import StoredResult
from .options import StorageOptions


def original_input(
    result: StoredResult, moved_to: str | None, storage: StorageOptions, encoding: str | None = None
) -> Input:
    """Open the input where it was, if it is unchanged, or where the user says that it now is."""
    description = result.provenance["input"]
    if encoding is not None:
        description = description | {"options": description["options"] | {"encoding": encoding}}
    if moved_to is not None:
        return reopen(description | {"location": moved_to}, storage.of(moved_to))
    location = description["location"]
    remedy = "If the same rows, in the same order, are anywhere else, give them with --input."
    try:
        data = reopen(description, storage.of(location))
    except InputError as error:
        raise InputError(f"This needs the result's input. {error} {remedy}") from error
    if data.fingerprint() != result.provenance["fingerprint"]:
        raise InputError(
            f"This needs the result's input, but {location} has changed since the result was "
            f"made. {remedy}"
        )
    return data
