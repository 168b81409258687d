"""Updates that are killed at random moments and repeated. Each has to end as a calm one does."""

import io
import multiprocessing
import random
import time
from collections import Counter

import numpy as np

from gbdask._jobs import work
from gbdask._jobs.launcher import prepare_workers
from gbdask._jobs.options import ClusterOptions, JobOptions
from gbdask._jobs.run import RunRequest, run_job
from gbdask._storage.folder import Folder
from gbdask._storage.secrets import StorageOptions
from gbdask._storage.stored import open_stored

from ..store import object_store


def _write(folder, name, n_rows, n_clusters):
    dice, file = np.random.default_rng(n_rows), io.BytesIO()
    rows = 20 * np.eye(4, 3)[dice.integers(n_clusters, size=n_rows)] + dice.normal(size=(n_rows, 3))
    np.save(file, rows.astype(np.float32))
    folder.write(f"rows/{name}.npy", file.getvalue())


def _update(root, storage, workers, pipe):
    """It says when its work begins, so that no kill is spent on its imports."""
    began = []

    def progress(*_):
        began[:] = began or [pipe.send(None)]

    cluster = ClusterOptions(workers=workers) if workers else ClusterOptions(borrow=lambda: None)
    work._SMALL_UPDATE_BYTES = 0  # or it would start none
    options = JobOptions(f"{root}/out", False, None, cluster, StorageOptions(storage), progress)
    status = run_job(RunRequest(f"{root}/rows", update=True), options).status
    progress()
    pipe.send(status)


def _attempt(root, storage, patience, workers=0):
    """How it ended, and after how many seconds of work."""
    processes = multiprocessing.get_context(prepare_workers())
    pipe, theirs = processes.Pipe()
    client = processes.Process(target=_update, args=(root.location, storage, workers, theirs))
    client.start()
    theirs.close()
    try:
        pipe.recv()
        began = time.monotonic()
        return pipe.recv() if pipe.poll(patience) else "killed", time.monotonic() - began
    finally:
        client.kill()
        client.join()


def _contents(root, storage):
    result = open_stored(f"{root.location}/out", storage.get("s3"))
    arrays = {path: result.read(path).tobytes() for path in result.layouts}
    return arrays, result.provenance.get("changes")


def survive(root, storage, rounds, dice, n_rows=300_000, workers=0):
    """A file with a new cluster comes in the middle: old chunks are kept, and others rewritten."""
    _write(root, "a", n_rows, 3)
    _write(root, "c", n_rows // 10, 3)
    _attempt(root, storage, None)
    output, endings = root / "out", Counter()
    files = {name: output.read(name) for name in output.files()}
    earlier = _contents(root, storage)
    _write(root, "b", n_rows // 20, 4)
    _, seconds = _attempt(root, storage, None, workers)
    calm = _contents(root, storage)
    assert len(calm[1]["appeared"]) == 1
    for _ in range(rounds):
        output.remove()
        output.map(lambda name: output.write(name, files[name]), files)
        for patience in (dice.random() * seconds, dice.random() * seconds, None):
            endings[ending := _attempt(root, storage, patience, workers)[0]] += 1
            assert _contents(root, storage) in ((earlier, calm) if ending == "killed" else (calm,))
            if ending != "killed":
                break
        assert sorted(name for name in output.files() if name.startswith(".gbdask")) == []
    return endings


def kills(options):
    dice = random.Random(options.seed)
    with object_store() as proxy:
        for how, workers in (("threads", 0), ("2 worker processes", 2)):
            local = Folder(f"{options.folder}/{workers}"), {}
            remote = Folder(f"s3://bucket/nightly-{workers}", proxy.direct), {"s3": proxy.direct}
            for where, store in (("local disk", local), ("S3 mock", remote)):
                endings = survive(*store, options.rounds, dice, workers=workers)
                print(f"{where}, {how}:", dict(endings), flush=True)
    print(f"{4 * options.rounds} rounds ended as the calm update did")
