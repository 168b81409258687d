"""Short pieces of text for messages, summaries and plots."""

from __future__ import annotations

from collections.abc import Iterable

NOT_CLUSTERED = "These balls have not been clustered. Re-cut them with a clusterer."


def no_structure(least_rows: int | None, metric: str | None, prepare: str | None) -> str:
    """Why there is one cluster, and what to try."""
    if least_rows:
        return (
            f"No groups of {least_rows:,} rows or more stand out. Try a lower --min-cluster-size."
        )
    others = (
        "Try --prepare (table, cells or text), --scale standard or --metric cosine, leave out "
        "columns that say little, or give"
    )
    remedy = "Give" if metric in ("haversine", "cosine") or prepare else others
    return f"No groups stand out from one cloud. {remedy} --n-clusters to divide the cloud anyway."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: object, longest: int | None = None) -> str:
    """A user's text on one line, with the characters that a terminal would act on spelt out."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    return shown if longest is None or len(shown) <= longest else f"{shown[: longest - 1]}…"


def excerpt(text: str, longest: int) -> str:
    """The start of a user's text that may have several lines."""
    return printable(" ".join(text.split()), longest)


def listed(items: Iterable[str], most: int = 12) -> str:
    """Join the first few items, and count the rest."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest or "none"
