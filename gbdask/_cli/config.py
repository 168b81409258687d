"""Options from a TOML file. They pass the same checks as the command line, which overrides them."""

from __future__ import annotations

import tomllib
from typing import Any

import click

from .._base.errors import ParameterError

STORAGE = "storage"


def _read(path: str) -> dict[str, Any]:
    try:
        with open(path, encoding="utf-8-sig") as file:
            return tomllib.loads(file.read())
    except OSError as error:
        raise ParameterError(f"Cannot read the config file {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ParameterError(f"The config file {path} is not valid TOML: {error}.") from error


def _by_key(command: click.Command) -> dict[str, click.Parameter]:
    """The parameters by their names in a file: ``n-clusters``, ``input`` and so on."""
    keys = {parameter.opts[0].lstrip("-"): parameter for parameter in command.params}
    return {key.replace("_", "-"): keys[key] for key in keys if key != "config"}


def _as_typed(value: Any, parameter: click.Parameter, where: str) -> Any:
    """Give a value the form that it would have on the command line."""
    if getattr(parameter, "is_flag", False):
        if value == "auto" and parameter.name == "refine":
            return None
        if not isinstance(value, bool):
            raise ParameterError(f"{where} must be true or false.")
        return value
    items = value if parameter.multiple and isinstance(value, list) else [value]
    if any(isinstance(item, bool) or not isinstance(item, str | int | float) for item in items):
        raise ParameterError(f"{where} must be a string or a number.")
    return [str(item) for item in items] if parameter.multiple else str(value)


def _storage(tables: Any, path: str) -> dict[str, Any]:
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise ParameterError(
            f"In {path}, storage must hold one table for each URL scheme, such as [storage.s3]."
        )
    return tables


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the file's entries the command's defaults."""
    if path is None:
        return
    entries = _read(path)
    context.obj.json |= entries.get("json") is True  # for an error in the other entries
    context.meta[STORAGE] = _storage(entries.pop(STORAGE, {}), path)
    context.obj.hide(context.meta[STORAGE])
    parameters = _by_key(context.command)
    defaults = {}
    for key, value in entries.items():
        parameter = parameters.get(key.replace("_", "-"))
        if parameter is None:
            raise ParameterError(
                f"{path} sets {key!r}, which is not an option of `{context.command_path}`. "
                f"It takes {', '.join(sorted(parameters))}."
            )
        defaults[str(parameter.name)] = _as_typed(value, parameter, f"In {path}, {key}")
    context.default_map = defaults
