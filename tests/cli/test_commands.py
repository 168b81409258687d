"""The command line: options, messages, exit codes and summaries."""

import io
import json
import logging
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import pytest
import zarr
from sklearn.metrics import adjusted_rand_score

from gbdask._cli import main, progress_bars
from gbdask._cli.console import Console
from gbdask._jobs import cluster as cluster_module
from gbdask._jobs.options import ClusterOptions

from ..command_line import blobs, environment, gbdask, save, stored

X, TRUTH = blobs([400, 300, 300])


pytestmark = pytest.mark.usefixtures("cluster", "points")


@pytest.fixture
def no_cluster(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("a cluster was started or joined")

    monkeypatch.setattr("distributed.Client", refuse)
    monkeypatch.setattr("distributed.LocalCluster", refuse)


def modules_after(*words):
    script = "import sys; from gbdask._cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, *words]
    return subprocess.check_output(command, text=True, env=environment()).split()


def test_help_imports_nothing_heavy():
    words = modules_after("run", "--help")
    assert "--n-clusters" in words and not {"numpy", "dask", "rich"} & set(words)


def test_run_then_info_then_current():
    run = gbdask("run", "points.zarr", "out", "--n-clusters", 3)
    assert run.code == 0 and "3, of sizes 400, 300, 300" in run.out
    assert "] labels: 0/1" in run.err and "] labels: 1/1" in run.err and "\x1b" not in run.err
    assert adjusted_rand_score(TRUTH, stored("out")) == 1
    np.testing.assert_array_equal(
        stored("out", "balls/labels")[stored("out", "ball_ids")], stored("out")
    )

    info = gbdask("info", "out", "--json").json
    assert info["parameters"]["clusters"]["clusterer"] == "merge"
    assert info["record"]["stages"]["survey"]["bytes_read"] == X.nbytes
    assert sum(cluster["rows"] for cluster in info["clusters"]) == 1000
    assert "passes" in gbdask("info", "out").out

    words = modules_after("run", "points.zarr", "out", "--n-clusters", "3")
    assert "current:" in words and not {"numba", "distributed"} & set(words)


def test_every_setting_reaches_the_result():
    words = (
        "--clusterer spectral --n-clusters 3 --sigma 0.5 --gamma 2 --delta 0.5 --split sweep "
        "--anomaly wide --scale minmax --missing skip --seed 7 --subtree-rows 200 --columns 0,2"
    )
    summary = gbdask("run", "points.zarr", "out", "--json", *words.split()).json
    assert summary["used"] == {
        "gamma": 2,
        "delta": 0.5,
        "split": "sweep",
        "scale": "minmax",
        "sigma": 0.5,
        "refine": False,
    }
    balls, clusters = summary["parameters"].values()
    assert (balls["anomaly"], balls["missing"], balls["random_state"]) == ("wide", "skip", 7)
    assert (clusters["n_clusters"], clusters["random_state"]) == (3, 7)
    assert summary["counts"]["columns"] == 2 and summary["record"]["subtrees"] >= 5


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("--no-refine --metric cosine --min-cluster-size 50 --noise", ""),
        ("", 'refine = false\nmetric = "cosine"\nmin-cluster-size = 50\nnoise = true'),
        (
            "--no-refine --metric cosine --min-cluster-size 50 --noise",
            'refine = true\nmetric = "haversine"\nmin_cluster_size = 9\nnoise = false',
        ),
    ],
)
def test_the_settings_of_the_merge_clusterer_reach_the_result(words, text):
    Path("job.toml").write_text(text)
    run = gbdask("run", "points.zarr", "out", "--json", "--config", "job.toml", *words.split())
    balls, clusters = run.json["parameters"].values()
    assert (balls["refine"], run.json["used"]["refine"], balls["metric"]) == (
        False,
        False,
        "cosine",
    )
    assert (clusters["min_cluster_size"], clusters["noise"]) == (50, True)
    assert run.json["counts"]["noise"] == np.sum(stored("out") == -1)
    sizes = [cluster["rows"] for cluster in run.json["clusters"]]
    assert sizes == np.bincount(stored("out") + 1)[1:].tolist()


def test_refinement_is_auto_unless_it_is_set():
    Path("job.toml").write_text('refine = "auto"')
    for words, refined in [("--config job.toml", False), ("--refine --overwrite", True)]:
        run = gbdask("run", "points.zarr", "out", "--clusterer", "dpc", "--json", *words.split())
        assert run.json["used"]["refine"] is refined


def test_a_recut_turns_noise_on_and_off():
    gbdask("run", "points.zarr", "out")
    assert "noise" in gbdask("recut", "out", "on", "--noise", "--json").json["counts"]
    assert "noise" not in gbdask("recut", "on", "off", "--no-noise", "--json").json["counts"]


def assert_refused(run, code, phrase):
    assert run.code == code and phrase in run.err, run.err
    assert run.err.count("gbdask: ") == 1 and "Traceback" not in run.err and not run.out
    assert not os.path.exists("out")


@pytest.mark.parametrize(
    ("words", "code", "phrase"),
    [
        ("absent.zarr out", 3, "does not exist"),
        ("points.zarr", 2, "OUTPUT"),
        ("points.zarr out --gamma -1", 2, "gamma"),
        ("points.zarr out --delta nan", 2, "delta"),
        ("points.zarr out --n-clusters 2.5", 2, "whole number"),
        ("points.zarr out --sigma 1", 2, "spectral"),
        ("points.zarr out --noise --clusterer dpc", 2, "merge"),
        ("points.zarr out --min-cluster-size 0", 2, "min_cluster_size"),
        ("points.zarr out --n-clusters 999999 --dry-run", 2, "more than the n_samples"),
        ("points.zarr out --min-cluster-size 999999 --dry-run", 2, "more than the n_samples"),
        ("points.zarr out --subtree-rows 0", 2, "subtree_rows"),
        ("points.zarr out --memory-limit lots", 2, "2GB"),
        ("points.zarr out --memory-limit 300MB", 6, "--memory-limit"),
        ("points.zarr out --workers 2 --scheduler tcp://127.0.0.1:1", 2, "one or the other"),
        ("points.zarr out --previous absent", 3, "no result"),
        ("points.zarr out --config absent.toml", 2, "config file"),
        ("points.zarr out --scratch points.zarr/tmp", 4, "inside the input"),
        ("points.zarr out --scratch /dev/null", 4, "Cannot write"),
        ("points.zarr s3://key:secret@bucket/out", 2, "URL of s3://bucket/out holds credentials"),
        ("s3://key:secret@bucket/in out", 2, "URL of s3://bucket/in holds credentials"),
        ("points.zarr nonsense://bucket/out", 4, "Protocol not known"),
        ("points.zarr points.zarr --overwrite", 4, "is the input"),
        ("points.zarr points.zarr/out", 4, "lies inside"),
        ("points.zarr . --overwrite", 4, "contains the input"),
    ],
)
def test_refusals_that_need_no_cluster(no_cluster, words, code, phrase):
    assert_refused(gbdask("run", *words.split()), code, phrase)
    np.testing.assert_array_equal(zarr.open_array("points.zarr")[:], X)


def test_an_empty_path_is_not_the_current_folder(no_cluster):
    assert_refused(gbdask("run", "points.zarr", ""), 2, "empty")


def test_a_foreign_folder_is_never_replaced(no_cluster):
    save("other.zarr", X)
    assert_refused(gbdask("run", "points.zarr", "other.zarr", "--overwrite"), 4, "never replaced")
    assert sorted(os.listdir("other.zarr")) == ["c", "zarr.json"]


def with_value(value):
    rows = X.astype("float64")
    rows[617, 2] = value
    return rows


@pytest.mark.parametrize(
    ("rows", "words", "code", "phrase"),
    [
        (with_value(np.nan), [], 3, "617"),
        (with_value(np.inf), ["--scratch", "out-scratch"], 3, "617"),
        (with_value(1e200), [], 3, "617"),
        (X[:0], [], 3, "no rows"),
        (X.reshape(10, 100, 3), [], 3, "2D"),
        (X, ["--metric", "haversine"], 2, "latitude and longitude"),
        (X, ["--n-clusters", 5000], 2, "more than the n_samples=1000 rows"),
        (X[[0, 1] * 50], ["--n-clusters", 5], 2, "balls"),
    ],
)
def test_bad_data_leaves_nothing_behind(rows, words, code, phrase):
    save("points.zarr", rows)
    assert_refused(gbdask("run", "points.zarr", "out", *words), code, phrase)
    assert os.listdir() == ["points.zarr"]


def test_a_corrupt_chunk_is_named_and_an_absent_one_is_reported(tmp_path):
    (tmp_path / "points.zarr/c/1/0").write_bytes(b"rubbish")
    assert_refused(gbdask("run", "points.zarr", "out"), 3, "c/1/0")
    (tmp_path / "points.zarr/c/1/0").unlink()
    run = gbdask("run", "points.zarr", "out")
    assert run.code == 0 and "warning: " in run.err and "absent" in run.err


def test_missing_values_are_skipped_on_request():
    save("points.zarr", with_value(np.nan))
    assert "1 row with missing" in gbdask("run", "points.zarr", "out", "--missing", "skip").out
    assert np.flatnonzero(stored("out") == -1).tolist() == [617]


def test_errors_are_json_on_request():
    for words, code in [(["absent", "out"], 3), (["--nonsense"], 2)]:
        run = gbdask("run", *words, "--json")
        answer = json.loads(run.out)
        assert (run.code, answer["exit_code"], answer["status"]) == (code, code, "error")


def test_a_scheduler_that_is_not_there():
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert_refused(gbdask("run", "points.zarr", "out", "--scheduler", address), 6, address)
    assert_refused(gbdask("run", "points.zarr", "out", "--scheduler", "no://such"), 2, "address")


def test_users_text_is_never_obeyed():
    name = "[bold]\x1b[2J\u202e{0}%s.zarr"
    save(name, X)
    texts = [gbdask("run", name, f"out{name}"), gbdask("info", f"out{name}"), gbdask("info", name)]
    for run in texts:
        assert r"[bold]\x1b[2J\u202e{0}%s.zarr" in run.out + run.err
        assert "\x1b" not in run.out + run.err
    assert gbdask("info", f"out{name}", "--json").json["output"].endswith(name)


def test_credentials_are_never_printed(monkeypatch, capsys):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "from-the-environment")
    console = Console()
    console.hide({"s3": {"secret": "from-a-file", "endpoint_url": "http://127.0.0.1:9"}})
    console.json = True
    console.fail("from-the-environment from-a-file http://me:in-a-url@127.0.0.1:9/?sig=query", 3)
    for text in capsys.readouterr():
        assert "*** *** http://127.0.0.1:9/" in text and "query" not in text


def test_a_notice_is_not_repeated(capsys):
    with Console().capturing():
        for notice in ("Using 3 columns.", "Using 3 columns.", "Splitting."):
            logging.getLogger("gbdask").info(notice)
    assert capsys.readouterr().err == "Using 3 columns.\nSplitting.\n"


@pytest.mark.parametrize("command", ["run", "convert"])
def test_an_unwritable_output_is_named_as_it_was_given(no_cluster, command):
    run = gbdask(command, "points.zarr", "/dev/null/out")
    assert_refused(run, 4, "Cannot write /dev/null/out: Not a directory.")


@pytest.mark.parametrize(
    ("words", "code", "phrase"),
    [
        ("run s3://bucket/in out", 3, "s3 extra"),
        ("run points.zarr s3://bucket/out", 4, "s3 extra"),
        ("info s3://bucket/out", 3, "s3 extra"),
        ("run http://127.0.0.1:9/in out", 3, "Install the library"),
    ],
)
def test_a_missing_library_is_not_blamed_on_the_url(no_cluster, monkeypatch, words, code, phrase):
    def absent(*_, **__):
        raise ImportError("no such library")

    monkeypatch.setattr("fsspec.core.get_filesystem_class", absent)
    assert_refused(gbdask(*words.split()), code, phrase)


def test_options_come_from_a_file_unless_they_are_given(tmp_path):
    text = 'input = "points.zarr"\noutput = "out"\nn-clusters = 2\ngamma = 1.5\njson = true\n'
    (tmp_path / "job.toml").write_text(text + "drop_columns = [1]\n")
    summary = gbdask("run", "--config", "job.toml", "--n-clusters", 3).json
    assert summary["used"]["gamma"] == 1.5
    assert (summary["counts"]["clusters"], summary["counts"]["columns"]) == (3, 2)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("n-cluster = 3", "'n-cluster', which is not an option"),
        ("workers = 1.5", "--workers"),
        ("seed = true", "string or a number"),
        ('overwrite = "no"', "true or false"),
        ("gamma = ", "not valid TOML"),
        ("[storage]\nkey = 'x'", "[storage.s3]"),
    ],
)
def test_a_bad_config_file(tmp_path, no_cluster, text, phrase):
    (tmp_path / "job.toml").write_text(text)
    assert_refused(gbdask("run", "points.zarr", "out", "--config", "job.toml"), 2, phrase)


def test_a_dry_run_writes_nothing_and_starts_nothing(no_cluster):
    words = ["run", "points.zarr", "out", "--dry-run", "--workers", 3, "--subtree-rows", 100]
    assert gbdask(*words[:-1], 500, "--json").json["plan"]["subtree_rows"] == 500
    planned = gbdask(*words, "--no-refine", "--json").json  # which allows smaller subtrees
    assert planned["action"] == "write"
    assert (planned["plan"]["threads"], planned["plan"]["subtree_rows"]) == (3, 100)
    assert "scratch" in gbdask(*words).out and os.listdir() == ["points.zarr"]


@pytest.mark.parametrize(
    ("cores", "memory", "options", "expected"),
    [
        (8, 33e9, {}, (8, 4e9)),
        (64, 5e9, {}, (4, 1e9)),
        (2, 1e9, {}, (1, 0.75e9)),
        (8, 9e9, {"memory_limit": 4 * 10**9}, (2, 4e9)),
        (2, 9e9, {"workers": 4}, (4, 2e9)),
    ],
)
def test_the_size_of_the_local_cluster(monkeypatch, cores, memory, options, expected):
    monkeypatch.setattr(cluster_module, "CPU_COUNT", cores)
    monkeypatch.setattr(cluster_module, "memory_limit", lambda: int(memory))
    assert cluster_module.local_size(ClusterOptions(**options)) == expected


def test_a_table_is_converted_clustered_and_exported():
    frame = pd.DataFrame(X.astype("float64"), columns=["a", "b", "c"])
    frame.insert(0, "name", [f"00{row}x" for row in range(len(X))])
    frame.to_csv("table.csv", sep=";", decimal=",", index=False)
    assert gbdask("convert", "table.csv", "table.zarr", "--json").json["rows"] == 1000
    np.testing.assert_array_equal(zarr.open_array("table.zarr")[:], X)

    run = gbdask("run", "table.csv", "out", "--drop-columns", "name", "--n-clusters", 3)
    assert run.code == 0 and "name" in run.err
    answer = gbdask("export", "out", "labels.parquet", "--id-column", "name", "--json").json
    assert answer == {
        "status": "written",
        "output": os.path.abspath("labels.parquet"),
        "rows": 1000,
    }
    exported = pd.read_parquet("labels.parquet")
    assert exported["name"].tolist() == frame["name"].tolist()
    np.testing.assert_array_equal(exported["label"], stored("out"))

    assert gbdask("export", "out", "labels.parquet").code == 4
    assert gbdask("export", "out", "table.csv", "--overwrite").code == 4
    frame[::-1].to_csv("table.csv", sep=";", decimal=",", index=False)
    assert "has changed" in gbdask("export", "out", "labels.csv", "--id-column", "name").err


def test_id_columns_add_up():
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    frame.assign(site="north", name=[f"n{i}" for i in frame.index]).to_parquet("table.parquet")
    gbdask("run", "table.parquet", "out")
    Path("ids.toml").write_text('id-column = ["site", "name"]')
    for words in ("--id-column site --id-column name --overwrite", "--config ids.toml --overwrite"):
        assert gbdask("export", "out", "ids.csv", *words.split()).code == 0
        assert list(pd.read_csv("ids.csv"))[:3] == ["site", "name", "label"]
    assert gbdask("report", "out", "out.html", "--config", "ids.toml", "--json").json == {
        "status": "written",
        "output": os.path.abspath("out.html"),
    }
    assert f"north · n{stored('out', 'outlier_scores').argmax()}<" in Path("out.html").read_text(
        "utf-8"
    )


def test_long_lists_of_columns_are_abridged():
    pd.DataFrame(np.tile(X[:100], 100)).add_prefix("gene").to_parquet("wide.parquet")
    run = gbdask("run", "wide.parquet", "out", "--drop-columns", "150:")
    assert "and 138 more" in run.err
    assert max(map(len, (run.err + gbdask("info", "out").out).splitlines())) < 400


def test_ids_in_a_legacy_code_page_are_exported():
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(name="Łódź")
    frame.to_csv("table.csv", index=False, encoding="cp1250")
    gbdask("run", "table.csv", "out", "--drop-columns", "name")
    assert (
        gbdask("export", "out", "ids.csv", "--id-column", "name", "--encoding", "cp1250").code == 0
    )
    assert set(pd.read_csv("ids.csv")["name"]) == {"Łódź"}


def test_a_job_outlives_the_reader_of_its_log(monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as broken, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", broken)
        patch.setattr(sys, "stdout", broken)
        assert main(["run", "points.zarr", "out"]) == 0
    assert len(stored("out")) == len(X)


def test_plot_draws_a_picture():
    gbdask("run", "points.zarr", "out")
    words = ["plot", "out", "balls.png", "--kind", "balls", "--columns", "0,2"]
    assert gbdask(*words).code == 0 and gbdask(*words).code == 4
    assert Path("balls.png").read_bytes().startswith(b"\x89PNG")


def test_a_log_shows_progress_moving_without_a_line_for_each_task(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: seconds)
    monkeypatch.setattr(progress_bars, "time", clock)
    seconds = 0
    with progress_bars.showing_progress(Console()) as report:
        for stage, pace in [("quick", 0.0001), ("slow", 0.6)]:
            for done in range(1001):
                seconds += pace
                report(stage, done, 1000)
    lines = [line.partition("] ")[2] for line in capsys.readouterr().err.splitlines()]
    assert lines[:4] == ["quick: 0/1,000", "quick: 1,000/1,000", "slow: 0/1,000", "slow: 2/1,000"]
    assert lines[-1] == "slow: 1,000/1,000" and 20 < len(lines) < 50


def test_progress_is_drawn_as_bars_on_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert main(["run", "points.zarr", "out"]) == 0
    assert "\x1b[" in terminal.getvalue() and "labels" in terminal.getvalue()
    assert "] labels:" not in terminal.getvalue()


def test_a_config_file_s_own_errors_are_json_if_it_asks_for_that(tmp_path, no_cluster):
    (tmp_path / "job.toml").write_text('json = true\nmetric = "x"')
    run = gbdask("run", "points.zarr", "out", "--config", "job.toml")
    assert run.code == json.loads(run.out)["exit_code"] == 2


def test_a_least_size_that_leaves_one_cluster_is_named():
    run = gbdask("run", "points.zarr", "out", "--min-cluster-size", len(X) - 1)
    for text in (run.out, run.err, gbdask("info", "out").out):
        assert "--min-cluster-size" in text and "--scale" not in text
