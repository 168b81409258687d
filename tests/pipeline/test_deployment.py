"""The recipes in cluster-config, and a job whose files are all on S3."""

import os
import re
import shutil
import subprocess

import dask
import numpy as np
import pytest
import yaml
import zarr

from gbdask._storage.folder import Folder

from ..command_line import (
    ROOT,
    SeparateCluster,
    assert_same_rows,
    blobs,
    gbdask,
    once_in,
    save,
    stored,
    threaded_cluster,
)
from ..object_store import SECRET, new_bucket, s3_server

RECIPES = ROOT / "cluster-config"
X, _ = blobs([800, 700, 500])
SETTINGS = ["--n-clusters", 3, "--subtree-rows", 800, "--json"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    with threaded_cluster():
        gbdask("run", save(folder / "points.zarr", X), folder / "out", *SETTINGS)
    return folder / "out"


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A cluster started with the TLS recipe and the recommended settings."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    folder = tmp_path_factory.mktemp("secure")
    certificates = folder / "certificates"
    subprocess.run(["sh", RECIPES / "tls/make-certificates.sh", certificates], check=True)
    (folder / "settings").mkdir()
    for name in ("dask.yaml", "tls/tls.yaml"):
        shutil.copy(RECIPES / name, folder / "settings")

    def install(home):
        shutil.copytree(certificates, home / "certificates")

    with SeparateCluster(folder, "tls", install, DASK_CONFIG=str(folder / "settings")) as cluster:
        cluster.add_worker()
        yield cluster.address, install


@pytest.fixture
def scheduler(secure, tmp_path, monkeypatch):
    """The address of that cluster, with this process set up as its client."""
    address, install = secure
    install(tmp_path)
    monkeypatch.chdir(tmp_path)
    recipe = yaml.safe_load((RECIPES / "tls/tls.yaml").read_text())["distributed"]["comm"]
    comm = dask.config.merge(dask.config.get("distributed.comm"), recipe)
    with dask.config.set({"distributed.comm": comm}):
        yield address


@pytest.mark.slow
def test_a_run_over_tls(scheduler, expected):
    assert scheduler.startswith("tls://127.0.0.1")
    run = gbdask("run", save("points.zarr", X), "out", *SETTINGS, "--scheduler", scheduler)
    assert run.json["status"] == "written"
    assert_same_rows("out", expected)


@pytest.mark.slow
def test_a_client_without_a_certificate_is_told_so(secure, tmp_path):
    points = save(tmp_path / "points.zarr", X)
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        run = gbdask("run", points, tmp_path / "out", "--scheduler", secure[0])
    assert run.code == 6 and "TLS" in run.err and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_input_scratch_and_output_on_s3(scheduler, expected, tmp_path):
    def interrupt():
        raise MemoryError

    with s3_server() as options:
        bucket = Folder(new_bucket(options), options)
        save((bucket / "points.zarr").store(), X, 1000)
        entries = "".join(f'{name} = "{value}"\n' for name, value in options.items())
        (tmp_path / "job.toml").write_text(f"[storage.s3]\n{entries}")
        url = bucket.location
        words = ["run", f"{url}/points.zarr", f"{url}/out", "--scratch", f"{url}/scratch"]
        words += [*SETTINGS, "--config", "job.toml", "--scheduler", scheduler, "--verbose"]

        runs = [gbdask(*words, watch=once_in("subtrees", interrupt))]
        assert (bucket / "scratch").files()
        runs += [gbdask(*words), gbdask(*words)]
        assert [run.json["status"] for run in runs[1:]] == ["resumed", "current"]
        assert runs[1].json["record"]["stages"]["shuffle"]["tasks"] == 0
        labels = zarr.open_group((bucket / "out").store(), mode="r")["labels"][:]
        np.testing.assert_array_equal(labels, stored(expected))
        assert (
            bucket.names() == ["out", "points.zarr"] and ".gbdask" not in (bucket / "out").names()
        )
        texts = [bucket.read("out/zarr.json").decode(), *(run.out + run.err for run in runs)]
        assert not any(SECRET in text or options["key"] in text for text in texts)

        zarr.open_array((bucket / "points.zarr").store())[0, 0] = 9
        assert "the input has changed" in gbdask(*words).err


@pytest.mark.parametrize(("codes", "calls"), [("0", 1), ("6 5 0", 3), ("3", 1), ("6 6 6 6 0", 4)])
def test_the_dask_job_tries_again_where_that_may_help(codes, calls):
    recipe = yaml.safe_load((RECIPES / "kubernetes/daskjob.yaml").read_text())
    (job,) = recipe["spec"]["job"]["spec"]["containers"]
    variables = {entry["name"]: entry["value"] for entry in job["env"]} | {"PAUSE": "0"}
    stand_in = (
        f'gbdask() {{ echo "$@"; n=$((n + 1)); set -- {codes}; shift $((n - 1)); return $1; }}'
    )
    words = [*job["command"][:2], f"{stand_in}\n{job['command'][2]}"]
    done = subprocess.run(words, env=os.environ | variables, capture_output=True, text=True)
    line = f"run {variables['INPUT']} {variables['OUTPUT']} --update --json"
    assert (done.stdout.splitlines(), done.returncode) == (
        [line] * calls,
        int(codes.split()[calls - 1]),
    )


def test_the_nightly_config_file_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (RECIPES / "systemd/job.toml").read_text()
    (tmp_path / "job.toml").write_text(re.sub(r'"/\S*/', '"', text))
    save("points.zarr", X)
    with threaded_cluster():
        statuses = [gbdask("run", "--config", "job.toml").json["status"] for _ in range(2)]
    assert statuses == ["written", "current"]
