"""All that the balls alone say about a stored result. The report, notebooks and `info` show it."""

from __future__ import annotations

from typing import NamedTuple

from .._storage.stored import StoredResult
from .._text import counted
from .advice import advice
from .profiles import Profile, profiles
from .summary import cluster_sizes
from .tables import LabelledBalls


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
