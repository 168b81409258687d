"""Open new rows so that their columns are those on which a model was fitted."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from .._errors import GbdaskError, InputError
from .base import Input
from .opening import open_input, recognise
from .options import TEXT_OPTIONS, Options

_SHOWN = 5


def open_for_model(
    data: Any,
    feature_names: Sequence[str] | None,
    n_columns: int,
    *,
    fitted: dict[str, Any] | None = None,
    owner: str = "the model",
    storage_options: dict[str, Any] | None = None,
    **given: Any,
) -> Input:
    """Open ``data`` for a prediction, and check its columns against a model's.

    A file is read like the training input, which ``fitted`` describes, wherever ``given`` (the
    options of `open_input`) does not say otherwise. ``owner`` names the model in messages.
    """
    names = None if feature_names is None else tuple(map(str, feature_names))
    if isinstance(data, str | os.PathLike):
        opened = _open_like(data, Options(**given), storage_options, names, fitted or {})
        opened.selection.announce()
    else:
        opened = open_input(data, storage_options=storage_options, **given)
    _check_names(opened.feature_names, names, owner)
    if opened.n_columns != n_columns:
        raise InputError(
            f"X has {opened.n_columns} features, but {owner} is expecting {n_columns} features as "
            "input. Give the same columns as when it was fitted."
        )
    return opened


def _open_like(
    path: str | os.PathLike[str],
    options: Options,
    storage_options: dict[str, Any] | None,
    names: tuple[str, ...] | None,
    fitted: dict[str, Any],
) -> Input:
    """Take the first reading that fits, from the one most like the training input's."""
    earlier = fitted.get("options", {})
    inherited = {key: earlier[key] for key in ("array", *TEXT_OPTIONS) if key in earlier}
    # The earlier array is the one meant, but a text file is first left to speak for itself.
    readings = [options, Options(**(inherited | options.given()))] if inherited else [options]
    if inherited.keys() & {"array", "header"}:
        readings.reverse()
    used, unused = fitted.get("columns_used", []), fitted.get("columns_left_out", [])
    choices: list[Any] = []
    if options.columns is None and options.drop_columns is None:
        choices = [list(names)] if names else []
    for reading in readings:
        for columns in choices:
            with suppress(GbdaskError):
                opened = recognise(path, replace(reading, columns=columns), storage_options)
                if opened.feature_names == names:
                    return opened
        if not names and unused and options.columns is None and options.drop_columns is None:
            with suppress(GbdaskError):
                opened = recognise(path, replace(reading, columns=used), storage_options)
                if opened.selection.width == len(used) + len(unused):
                    return opened
    errors = []
    for reading in readings:
        try:
            return recognise(path, reading, storage_options)
        except GbdaskError as error:
            errors.append(error)
    raise next((error for error in errors if isinstance(error, InputError)), errors[0])


def _check_names(found: tuple[str, ...] | None, names: tuple[str, ...] | None, owner: str) -> None:
    """The wording is scikit-learn's, which its estimator checks and its users expect."""
    if found == names:
        return
    if found is None or names is None:
        warnings.warn(
            f"X does not have valid feature names, but {owner} was fitted with feature names"
            if found is None
            else f"X has feature names, but {owner} was fitted without feature names",
            stacklevel=2,
        )
        return
    unseen, missing = sorted(set(found) - set(names)), sorted(set(names) - set(found))
    lines = ["The feature names should match those that were passed during fit."]
    for title, group in (
        ("Feature names unseen at fit time:", unseen),
        ("Feature names seen at fit time, yet now missing:", missing),
    ):
        if group:
            shown = [*group[:_SHOWN], *["..."] * (len(group) > _SHOWN)]
            lines += [title, *(f"- {name}" for name in shown)]
    if not unseen and not missing:
        lines.append("Feature names must be in the same order as they were in fit.")
    raise InputError("\n".join(lines) + "\n")
