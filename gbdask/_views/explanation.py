"""All that the balls alone say about a stored result, and what to try if that is little."""

from __future__ import annotations

from typing import NamedTuple

from .._base.text import counted
from .._base.types import Array
from .._storage.stored import StoredResult
from .facts import cluster_sizes, is_one_cloud
from .profiles import Profile, anonymous_columns, column_name, profiles, variances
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
    spread, transform = variances(sample), found.transform
    dominant = ""
    if not transform.changes_rows and len(spread) > 2 and spread.max() > _DOMINANT * spread.sum():
        name = column_name(transform.shown[int(spread.argmax())], transform).replace("`", "'")
        dominant = (
            f"Distances rest on {name}, with {spread.max() / spread.sum():.0%} of the variance."
        )
    scale = (
        "If the columns differ in units, run again with `--scale standard` or `--prepare table`."
    )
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
        f"{dominant} {scale}".strip(): not transform.changes_rows and len(spread) > 1,
        "For embeddings, counts or spectra, run again with `--metric cosine`.": (
            not transform.gives_unit_rows and len(spread) >= _WIDE
        ),
        "For term counts or single cells, run again with `--prepare text` or `--prepare cells`.": (
            transform.takes_sparse and not result.header["parameters"]["balls"]["prepare"]
        ),
        "Leave out columns that say little, with `--drop-columns`.": (
            result.counts["columns"] > 2
            and not anonymous_columns(found.feature_names, result.counts["columns"]).all()
        ),
        "For groups of only a few rows, run again with a smaller `--delta`.": (
            found.balls.sizes.mean() > _COARSE
        ),
        "To divide the cloud anyway: `gbdask recut RESULT OUTPUT --n-clusters K`.": not divided,
    }
    finding = (
        "No groups stand out from one cloud" + ", so these clusters are slices of it" * divided
    )
    return [f"{finding}.", *(step for step, applies in steps.items() if applies)]


class Explanation(NamedTuple):
    profiles: list[Profile]
    rest: str  # about the clusters that have no profile
    advice: list[str]
    found: LabelledBalls | None = None


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or not share else "<0.1%"


def explain(result: StoredResult, most: int, most_columns: int) -> Explanation:
    """Describe the ``most`` largest clusters."""
    if result.kind != "fit":
        return Explanation([], "", [])
    found, sample = LabelledBalls.read(result), result.read("sample/rows")
    shown = [] if found.labels is None else profiles(found, sample, most, most_columns)
    rest = ""
    if small := sorted(cluster_sizes(result).values(), reverse=True)[most:]:
        rest = (
            f"Not shown: {counted(len(small), 'smaller cluster')} of {small[-1]:,} to "
            f"{small[0]:,} rows, {percent(sum(small) / found.balls.sizes.sum())} of them all."
        )
    return Explanation(shown, rest, advice(result, found, sample), found)
