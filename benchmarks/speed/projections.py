"""What the planner makes of inputs that this machine cannot hold. Nothing is run."""

import pickle
import tempfile
import warnings

import zarr

from gbdask._base.settings import BallSettings, ClusterSettings
from gbdask._fitted.fitting import choices_for
from gbdask._inputs import open_input
from gbdask._pipeline.partitions import PreparedInput
from gbdask._pipeline.plan import Capacity, make_plan
from gbdask._transform import Transform

from .harness import report
from .inputs import Input

CASES = [  # rows, columns, workers, and the gigabytes of each
    (10**9, 64, 200, 8),
    (10**10, 16, 200, 8),
    (10**12 // 64, 16, 80, 2),
]


def projections(folder, repeats):
    for n, d, workers, gigabytes in CASES:
        with tempfile.TemporaryDirectory() as path, warnings.catch_warnings(action="ignore"):
            chunks = (Input("blobs", n, d).chunk_rows, d)
            zarr.create_array(path, shape=(n, d), chunks=chunks, dtype="f4")[0] = 1
            source = open_input(path).rows(None)
            capacity = Capacity.of_workers([(1, gigabytes * 10**9)] * workers)
            plan = make_plan(
                source, choices_for(source, BallSettings(), ClusterSettings()), capacity
            )
            partitions = PreparedInput(
                source, Transform.of(BallSettings(), source.n_columns, None), plan
            ).partitions()
        for name, value in plan.describe().items():
            report(name, f"{value:,}")
        report("graph of one pass, bytes", f"{sum(len(pickle.dumps(s)) for s in partitions):,}")
