"""What to try when a result has no clusters to speak of, or one column decides them."""

from __future__ import annotations

from .._storage.stored import StoredResult
from .._types import Array
from .profiles import column_name, variances
from .summary import is_one_cloud
from .tables import LabelledBalls

_DOMINANT = 0.9  # of the variance
_WIDE = 20  # columns
_COARSE = 10  # rows in a ball


def advice(result: StoredResult, found: LabelledBalls, sample: Array) -> list[str]:
    """A finding and then what to try, or nothing. Commands stand between backticks."""
    if found.labels is None:
        return [
            "These balls have not been clustered.",
            "Cluster them with `gbdask recut RESULT OUTPUT --clusterer merge`.",
        ]
    spread, scaler = variances(sample), found.scaler
    dominant = ""
    if not scaler.changes_rows and len(spread) > 2 and spread.max() > _DOMINANT * spread.sum():
        name = column_name(found.feature_names, scaler, int(spread.argmax())).replace("`", "'")
        dominant = (
            f"Distances rest on {name}, with {spread.max() / spread.sum():.0%} of the variance."
        )
    scale = "If the columns have different units, run again with `--scale standard`."
    if not is_one_cloud(result):
        return [dominant, scale] if dominant else []
    divided = result.counts["clusters"] > 1
    least = result.header["parameters"]["clusters"].get("min_cluster_size")
    if least and not divided:
        return [
            f"No groups of {least:,} rows or more stand out.",
            "Look for smaller ones: `gbdask recut RESULT OUTPUT --min-cluster-size N`.",
        ]
    steps = {
        f"{dominant} {scale}".strip(): not scaler.changes_rows and len(spread) > 1,
        "For embeddings, counts or spectra, run again with `--metric cosine`.": (
            not scaler.gives_unit_rows and len(spread) >= _WIDE
        ),
        "Leave out columns that say little, with `--drop-columns`.": result.counts["columns"] > 2,
        "For groups of only a few rows, run again with a smaller `--delta`.": (
            found.balls.sizes.mean() > _COARSE
        ),
        "To divide the cloud anyway: `gbdask recut RESULT OUTPUT --n-clusters K`.": not divided,
    }
    finding = (
        "No groups stand out from one cloud" + ", so these clusters are slices of it" * divided
    )
    return [f"{finding}.", *(step for step, applies in steps.items() if applies)]
