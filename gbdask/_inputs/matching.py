"""Open new rows so that their columns are those on which a model was fitted."""

from __future__ import annotations

import copy
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import GbdaskError, InputError
from .._base.text import listed
from .detection import names_files
from .input_base import Input
from .opening import open_input, recognise
from .read_options import TEXT_OPTIONS, Options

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

    The data is read like the training input, which ``fitted`` describes, wherever ``given`` (the
    options of `open_input`) does not say otherwise. ``owner`` names the model in messages.
    """
    names = None if feature_names is None else tuple(map(str, feature_names))
    earlier = (fitted or {}).get("options", {})
    kinds = earlier["kinds"] if isinstance(earlier.get("kinds"), dict) else None
    if isinstance(data, Input):
        opened = open_input(data, **given)
        if kinds is not None and fitted and opened.options.kinds != kinds:
            columns = opened.options.columns or fitted["columns_used"]
            opened = opened.with_options(replace(opened.options, columns=columns, kinds=kinds))
        if "weights" in earlier and opened.n_columns > n_columns:
            opened = opened.with_options(replace(opened.options, weights=earlier["weights"]))
        nodata = earlier.get("nodata")
        if nodata is not None and opened.options.nodata is None:
            opened = copy.copy(opened)
            opened.options = replace(opened.options, nodata=nodata)
    else:
        opened = _open_like(
            data, Options(**given, kinds=kinds), storage_options, names, fitted or {}
        )
        opened.announce()
    subject = opened.location or "X"
    is_choice = bool((fitted or {}).get("columns_left_out"))
    _check_names(opened.feature_names, names, subject, owner, is_choice)
    if opened.n_columns != n_columns:
        how = ", with --columns or --drop-columns" if opened.location else ""
        raise InputError(
            f"{subject} has {opened.n_columns} features, but {owner} is expecting {n_columns} "
            f"features as input. Give the same columns as when it was fitted{how}."
        )
    if kinds and len(opened.legend().kinds) != len(kinds):
        raise InputError(
            f"{owner} was fitted with categories or dates, in {listed(map(repr, kinds))}. "
            "Give a table with the same columns."
        )
    return opened


def plain_frame(data: Any, names: Sequence[str] | None, fitted: dict[str, Any]) -> Input | None:
    """A frame of just the model's columns, in one type of float, needs no look at each column."""
    pandas = sys.modules.get("pandas")
    if not (pandas and names and isinstance(data, pandas.DataFrame) and len(data)):
        return None
    if data.columns.tolist() != list(names) or {"nodata", "kinds"} & set(fitted.get("options", ())):
        return None
    is_plain = set(data.dtypes.tolist()) in ({np.dtype("f4")}, {np.dtype("f8")})
    return open_input(data.to_numpy()) if is_plain else None


def _open_like(
    data: Any,
    options: Options,
    storage_options: dict[str, Any] | None,
    names: tuple[str, ...] | None,
    fitted: dict[str, Any],
) -> Input:
    """Take the first reading that fits, from the one most like the training input's."""
    used, unused = fitted.get("columns_used", []), fitted.get("columns_left_out", [])
    attempt = partial(_first_reading, data, storage_options, fitted)
    is_reordered = "columns" in fitted.get("options", {}) and used != list(range(len(used)))
    # As in scikit-learn, a frame must have the very columns of a fit that chose none.
    may_choose = bool(unused) or is_reordered or names_files(data)
    is_free = options.columns is None and (names or options.drop_columns is None)
    if is_free and (names or unused or is_reordered):
        with suppress(GbdaskError):
            opened = attempt(replace(options, columns=list(names or used)))
            same_width = opened.selection.width == len(used) + len(unused)
            fits = opened.feature_names == names if names else same_width
            if fits and not (names or unused or opened.location) and fitted["location"]:
                _warn_of_order(used)  # it may well be in the model's order already
            elif fits and (may_choose or opened.is_sparse or opened.selection.is_all):
                return opened
    return attempt(options)


def _warn_of_order(used: list[int]) -> None:
    warnings.warn(
        f"The model took the columns of its file in the order {listed(map(str, used))}, and those "
        "of X are taken as they stand. If X is laid out like the file, pass open_input(X, "
        "columns=...); if not, open_input(X) avoids this warning.",
        stacklevel=2,
    )


def _first_reading(
    data: Any, storage_options: dict[str, Any] | None, fitted: dict[str, Any], options: Options
) -> Input:
    """Try the training input's options, and then do without those that may not apply."""
    earlier, refusal = fitted.get("options", {}), None
    readings: list[Options] = []
    for keys in (("array", "feature_dims", *TEXT_OPTIONS), ("feature_dims",), ()):
        inherited = {key: earlier[key] for key in ("nodata", *keys) if key in earlier}
        if (reading := Options(**(inherited | options.given()))) not in readings:
            readings.append(reading)
    for reading in readings:
        try:
            opened = recognise(data, reading, storage_options)
        except GbdaskError as error:
            if reading is readings[-1]:
                raise
            refusal = refusal or error
            continue
        if refusal and opened.options.array and readings[0].array and names_files(data):
            raise refusal  # another array of the group is not the one that was meant
        ranks = {len(d.get("dimensions", "_")) for d in (fitted, opened.describe())}
        if len(ranks) == 1 or reading.feature_dims == options.feature_dims:
            break  # or else the axes of a cube would be taken for those of a table
    return opened


def _check_names(
    found: tuple[str, ...] | None,
    names: tuple[str, ...] | None,
    subject: str,
    owner: str,
    is_choice: bool,
) -> None:
    """The wording is scikit-learn's, which its estimator checks and its users expect."""
    if found == names:
        return
    if found is None or names is None:
        warnings.warn(
            f"{subject} does not have valid feature names, but {owner} was fitted with "
            "feature names"
            if found is None
            else f"{subject} has feature names, but {owner} was fitted without feature names",
            stacklevel=2,
        )
        return
    unseen, missing = sorted(set(found) - set(names)), sorted(set(names) - set(found))
    if missing and is_choice:
        unseen = []  # they may be those that the fit left out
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
    remedy = "Give the columns of the fit, under the same names." * bool(unseen or missing)
    raise InputError("\n".join([*lines, remedy]))
