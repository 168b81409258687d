"""The commands. Each one gathers its options, calls one function and prints the answer."""

from __future__ import annotations

import logging
from typing import Any

import click

from .._base.settings import MISSING, BallSettings, ClusterSettings, given, takes_seed
from .._version import __version__
from .._views import PLOT_KINDS
from . import flags, replies
from .console import Console
from .flags import job_options, reading_options, storage_options
from .progress_bars import showing_progress

_EXIT_CODES = """\b
Exit codes: 0 done or current, 1 unexpected error, 2 bad option, 3 bad input,
4 output refused or not writable, 5 output locked by another run,
6 cluster unusable or too small, 130 Ctrl-C, 143 SIGTERM."""


def _opened(result: str) -> Any:
    from .._storage.stored import open_stored

    return open_stored(result, storage_options().of(result))


@click.group(context_settings={"help_option_names": ["-h", "--help"]}, epilog=_EXIT_CODES)
@click.version_option(__version__, prog_name="gbdask")
def commands() -> None:
    """Cluster data larger than memory with granular balls."""


@commands.command(epilog=_EXIT_CODES)
@flags.path("input")
@flags.path("output")
@flags.clustering
@flags.cutting
@flags.growing
@click.option("--weights", metavar="COLUMN", help="Each row counts as often as this column says.")
@flags.reading
@flags.running
@click.option(
    "--update", is_flag=True, help="Continue OUTPUT with the rows that were added to INPUT."
)
@click.option("--dry-run", is_flag=True, help="Print the plan and stop.")
@flags.common
def run(console: Console, /, dry_run: bool, **values: Any) -> None:
    """Cluster the rows of INPUT, and write a label for each to OUTPUT.

    INPUT is Zarr, .npy, .npz, NetCDF, HDF5, .h5ad, TIFF, or a table: Parquet, Feather, ORC, CSV,
    JSON, .xlsx, svmlight or word vectors. OUTPUT is a Zarr group.
    Repeating the command resumes a run that was stopped, and does nothing if the result is current.

    \b
    Defaults: --clusterer merge, --method pojg, --anomaly wide-and-small,
    --missing error, --seed 0, no scaling, and auto wherever it is allowed.
    """
    values["random_state"] = values["seed"]
    balls = BallSettings(**given(BallSettings, values))
    clusters = ClusterSettings(**given(ClusterSettings, values))
    if values["seed"] is not None and not takes_seed(vars(balls) | vars(clusters)):
        words = "--seed has no effect: only --method cheng and --clusterer spectral involve chance."
        logging.getLogger("gbdask").info(words)
    from .._jobs.run import RunRequest, plan_job, run_job

    extras = values["previous"], values["subtree_rows"], values["update"]
    request = RunRequest(values["input"], balls, clusters, reading_options(values), *extras)
    with showing_progress(console) as progress:
        job = job_options(values, progress)
        answer = (
            replies.plan(plan_job(request, job))
            if dry_run
            else replies.outcome(run_job(request, job))
        )
    console.answer(*answer)


@commands.command(epilog=_EXIT_CODES)
@flags.path("result")
@flags.path("output")
@flags.clustering
@flags.cutting
@flags.moved_input
@flags.running
@flags.common
def recut(console: Console, /, result: str, **values: Any) -> None:
    """Cut and cluster the tree of RESULT with other settings.

    Settings that are not given stay as in RESULT, and delta can only grow. Another count needs no
    input; other balls need it to be refined, and then equal those of a fresh run.
    """
    from .._jobs.recut import recut_job

    with showing_progress(console) as progress:
        job = job_options(values, progress)
        outcome = recut_job(result, values, job, values["input"], values["previous"])
    console.answer(*replies.outcome(outcome))


@commands.command(epilog=_EXIT_CODES)
@flags.path("result")
@flags.path("output")
@flags.editing
@flags.moved_input
@flags.running
@flags.common
def edit(console: Console, /, result: str, **values: Any) -> None:
    """Merge, split and name clusters of RESULT, in that order, and write the outcome to OUTPUT.

    All other clusters keep their ids and their rows. RESULT is not changed.
    """
    if not (values["merge"] or values["split"] or values["rename"]):
        raise click.UsageError("Say what to change, with --split, --merge or --rename.")
    from .._fitted.editing import Edits
    from .._jobs.edit import edit_job

    edits = Edits.of(values["merge"], values["split"], dict(values["rename"]))
    with showing_progress(console) as progress:
        outcome = edit_job(result, edits, job_options(values, progress), values["input"])
    console.answer(*replies.outcome(outcome))


@commands.command(epilog=_EXIT_CODES)
@flags.path("result")
@flags.path("input")
@flags.path("output")
@click.option("--missing", type=click.Choice(MISSING), help="By default, as in RESULT.")
@flags.reading
@flags.running
@flags.common
def predict(console: Console, /, result: str, input: str, **values: Any) -> None:
    """Label the rows of INPUT with the model in RESULT.

    Also counts the rows that lie outside every ball: a growing share means a refit is due.
    """
    from .._jobs.predict import predict_job

    with showing_progress(console) as progress:
        job = job_options(values, progress)
        outcome = predict_job(result, input, reading_options(values), values["missing"], job)
    console.answer(*replies.outcome(outcome))


@commands.command()
@flags.path("result")
@flags.common
def info(console: Console, /, result: str) -> None:
    """Describe RESULT and its clusters, and what each stage of its run cost."""
    console.answer(*replies.info(_opened(result)))


@commands.command()
@flags.path("input")
@flags.path("output")
@flags.reading
@flags.overwrite
@flags.common
def convert(console: Console, /, input: str, output: str, overwrite: bool, **values: Any) -> None:
    """Write INPUT as a well-chunked Zarr array."""
    from .._inputs import open_input
    from .._jobs import conversion

    storage = storage_options()
    data = open_input(input, storage_options=storage.of(input), **reading_options(values))
    with showing_progress(console) as progress:
        converted = conversion.convert(
            data, output, overwrite, storage_options=storage.of(output), progress=progress
        )
    console.answer(*replies.conversion(converted))


@commands.command()
@flags.path("result")
@flags.path("output")
@click.option("--embed", is_flag=True, help="Add each row's place on the map.")
@flags.ids
@flags.overwrite
@flags.common
def export(console: Console, /, result: str, output: str, **values: Any) -> None:
    """Write the labels of RESULT to .parquet, .csv or .tsv, or as maps to .zarr, .nc or .tif."""
    from .._jobs.export import export_result

    stored = _opened(result)
    place = export_result(stored, output, storage=storage_options(), **values)
    document = {"status": "written", "output": place, "rows": stored.n_rows}
    console.answer(document, [f"Wrote the labels of {stored.n_rows:,} rows to {place}"])


@commands.command()
@flags.path("result")
@flags.path("output")
@click.option("--text", metavar="NAME", help="Name the clusters after this column of texts.")
@click.option(
    "--by", metavar="NAME", multiple=True, help="Profile them by this column; repeatable."
)
@click.option("--interactive", is_flag=True, help="With a map to zoom, hover over and search.")
@flags.ids
@flags.overwrite
@flags.common
def report(console: Console, /, result: str, output: str, **values: Any) -> None:
    """Explain the clusters of RESULT in one self-contained .html file."""
    from .._jobs.report import write_report

    page = write_report(_opened(result), output, storage=storage_options(), **values)
    console.answer({"status": "written", "output": page}, [f"Wrote {page}"])


@commands.command()
@flags.path("result")
@flags.path("output")
@click.option("--kind", type=click.Choice(PLOT_KINDS), default=PLOT_KINDS[0], show_default=True)
@click.option("--columns", metavar="A,B", help="Draw the balls in these two columns.")
@flags.overwrite
@flags.common
def plot(console: Console, /, result: str, output: str, kind: str, **values: Any) -> None:
    """Draw RESULT into a .png, .jpg, .svg or .pdf file."""
    from .._fitted.origin import Origin
    from .._views.plots import save_plot

    stored, storage = _opened(result), storage_options()
    values["grid"] = Origin.of_result(stored, storage).grid
    picture = save_plot(stored, output, kind, storage_options=storage.of(output), **values)
    console.answer({"status": "written", "output": picture}, [f"Wrote {picture}"])


@commands.command()
@flags.path("folder", default="gbdask-demo")
@flags.common
def demo(console: Console, /, folder: str) -> None:
    """Cluster handwritten digits on local workers, and leave a picture and a report in FOLDER."""
    from .demo import run_demo

    with showing_progress(console) as progress:
        shown = run_demo(folder, progress)
    document, lines = replies.outcome(shown.outcome)
    files = {"picture": shown.picture, "report": shown.report}
    console.answer(document | files, [*lines, *shown.lines])
