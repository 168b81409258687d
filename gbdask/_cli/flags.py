"""The options that several commands share."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from .._base import settings
from .._base.errors import ParameterError
from .._base.settings import Progress, given
from .._jobs.options import ClusterOptions, JobOptions
from .._storage.secrets import StorageOptions
from .config import STORAGE, load_config

F = TypeVar("F", bound=Callable[..., Any])

_LEAST_MEMORY = 256 * 10**6


def _number_or_text(text: str) -> Any:
    """The settings decide what is allowed, and say so."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _bytes(text: str) -> int:
    from dask.utils import parse_bytes

    try:
        size = int(parse_bytes(text))
    except (ValueError, OverflowError):
        size = 0
    if size < _LEAST_MEMORY:
        raise ParameterError(
            f"--memory-limit must be a size of 256MB or more, such as 2GB; got {text!r}."
        )
    return size


def _path(text: str) -> str:
    """An unset shell variable must not come to mean the current folder."""
    if not text.strip():
        raise ValueError("it is empty.")
    return text


def stack(*decorators: Callable[..., Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _tell_console(context: click.Context, parameter: click.Parameter, value: bool) -> None:
    setattr(context.obj, str(parameter.name), value)


def _console_flag(name: str, help: str) -> Any:
    return click.option(name, is_flag=True, expose_value=False, callback=_tell_console, help=help)


def _choice(name: str, choices: tuple[str, ...], help: str) -> Any:
    return click.option(name, type=click.Choice(choices), help=help)


def _number(name: str, metavar: str, help: str) -> Any:
    return click.option(name, type=_number_or_text, metavar=metavar, help=help)


def path(name: str, **attributes: Any) -> Any:
    """An argument or an option that takes a path or a URL."""
    declare: Any = click.option if name.startswith("-") else click.argument
    return declare(name, type=_path, **attributes)


overwrite = click.option("--overwrite", is_flag=True, help="Replace an earlier OUTPUT.")
moved_input = path("--input", metavar="PATH", help="Where the input of RESULT is now.")

ids = stack(
    click.option(
        "--id-column", metavar="NAME", multiple=True, help="Name rows by this column; repeatable."
    ),
    moved_input,
    click.option(
        "--encoding", metavar="NAME", help="That of the ids, if the input is a text file."
    ),
)

common: Any = stack(
    click.option(
        "--config",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
        help="Take options from a TOML file.",
    ),
    _console_flag("--json", "Print the summary, or the error, as JSON."),
    _console_flag("--verbose", "Show Dask's warnings, and a traceback with an error."),
    click.pass_obj,  # the console
)

clustering = stack(
    _number("--n-clusters", "K|auto", "The number of clusters."),
    _choice("--clusterer", settings.CLUSTERERS, "How balls are joined into clusters."),
    _number("--sigma", "S|auto", "The kernel width of the spectral clusterer."),
    click.option("--min-cluster-size", type=int, metavar="N", help="The least rows in a cluster."),
    click.option("--noise/--no-noise", default=None, help="Label thinly scattered rows -1."),
    path("--previous", metavar="RESULT", help="Keep the cluster ids of this result."),
)


def _edit(name: str, metavar: str, pattern: str, read: Callable[..., Any], help: str) -> Any:
    def parse(text: str) -> Any:
        if found := re.fullmatch(pattern, text, re.DOTALL | re.ASCII):
            return read(*found.groups())
        raise ValueError(f"{text!r} is not of the form {metavar}.")

    return click.option(
        name, type=parse, metavar=metavar, multiple=True, help=f"{help}; repeatable."
    )


editing = stack(
    _edit(
        "--merge",
        "ID,ID,...",
        r"(\d+(?: *, *\d+)*)",
        lambda ids: [int(k) for k in ids.split(",")],
        "Make one cluster of these",
    ),
    _edit(
        "--split",
        "ID|ID:K",
        r"(\d+)(?::(?:auto|(\d+)))?",
        lambda k, count: (int(k), int(count) if count else "auto"),
        "Divide this cluster, into K parts if that is given",
    ),
    _edit(
        "--rename", "ID=NAME", r"(\d+)=(.*)", lambda k, name: (int(k), name), "Name this cluster"
    ),
)

cutting = stack(
    _number("--gamma", "G|auto", "Larger values keep more, and smaller, balls."),
    _number("--delta", "D|auto", "Leaves hold at most D * sqrt(rows) rows."),
    _choice("--anomaly", settings.ANOMALIES, "Which balls count as abnormal and are split."),
)

growing = stack(
    _choice("--method", settings.METHODS, "The ball generator."),
    _choice("--split", settings.SPLITS, "How the two pivots of a ball are found."),
    _choice("--scale", settings.SCALES, "Scale the columns, or (unit) the rows."),
    _choice("--metric", settings.METRICS, "Haversine takes latitude and longitude in degrees."),
    _choice("--prepare", settings.PREPARATIONS, "Prepare the rows as is usual for their kind."),
    click.option(
        "--n-components", type=int, metavar="N", help="First project on this many principal axes."
    ),
    click.option(
        "--max-samples",
        type=int,
        metavar="N",
        help="Make the balls from this many rows, then label them all. Faster on large inputs.",
    ),
    click.option(
        "--refine/--no-refine",
        default=None,
        help="Move rows to their nearest ball. By default, for the merge clusterer.",
    ),
    _choice(
        "--missing", settings.MISSING, "Refuse missing values, label their rows -1, or fill them."
    ),
    click.option(
        "--seed", type=click.IntRange(0, 2**32 - 1), metavar="N", help="For cheng and spectral."
    ),
    click.option(
        "--subtree-rows",
        type=int,
        metavar="N",
        help="The size at which one worker finishes a node. It does not change the result.",
    ),
)

reading = stack(
    click.option(
        "--array", metavar="PATH", help="The array or sheet, or a,b,c: one for each band."
    ),
    click.option(
        "--feature-dims",
        metavar="LIST",
        multiple=True,
        help="Cubes: the dimensions that make the columns.",
    ),
    click.option("--nodata", type=float, metavar="VALUE", help="A value that means missing."),
    click.option(
        "--columns", metavar="LIST", multiple=True, help="Use these: names, positions or 0:30."
    ),
    click.option("--drop-columns", metavar="LIST", multiple=True, help="Leave these out."),
    click.option("--encoding", metavar="NAME", help="Text files: the character encoding."),
    click.option("--delimiter", metavar="CHAR", help="Text files: a character, tab or space."),
    click.option("--decimal", metavar="CHAR", help="Text files: a point or a comma."),
    click.option(
        "--header", type=int, metavar="LINE", help="Text files: the line of names; 0 for none."
    ),
)

running = stack(
    overwrite,
    click.option("--scheduler", type=_path, metavar="ADDRESS", help="Join this Dask scheduler."),
    click.option("--workers", type=click.IntRange(1), metavar="N", help="Local worker processes."),
    click.option("--memory-limit", type=_bytes, metavar="SIZE", help="For each local worker."),
    path("--scratch", metavar="FOLDER", help="Keep checkpoints here, not inside OUTPUT."),
)


def reading_options(values: dict[str, Any]) -> dict[str, Any]:
    """Those of `open_input` that the user set. A repeatable one is otherwise an empty tuple."""
    from .._inputs.read_options import Options

    return {name: value for name, value in given(Options, values).items() if value != ()}


def storage_options() -> StorageOptions:
    return StorageOptions(click.get_current_context().meta.get(STORAGE, {}))


def job_options(values: dict[str, Any], progress: Progress) -> JobOptions:
    cluster = given(ClusterOptions, values)
    return JobOptions(
        **given(JobOptions, values),
        cluster=ClusterOptions(**cluster, verbose=click.get_current_context().obj.verbose),
        storage=storage_options(),
        progress=progress,
    )
