"""Categories and dates as floats, for ``prepare="table"``.

A date becomes its seconds since 1970. A category becomes a hash of its text, so that any task can
read any rows without a list of all the values.
"""

from __future__ import annotations

import hashlib
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError
from ..._base.types import CATEGORY, DATE, Array
from .spelling import MISSING, shown
from .typed import is_text

_NO_VALUE = frozenset(MISSING) - {"none"}  # which is an answer
_ISO = "ISO8601"
_DATE_LIKE = re.compile(r"(?=.*((1[89]|2[01])[0-9]{2}|9999-|0001-))(.*[^0-9].*|[0-9]{8,14})")
_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_LONGEST_NAME = 60  # characters, on average; longer texts are sentences


def _texts(values: pa.Array) -> tuple[list[str | None], Array]:
    """The distinct values in the form that every format gives them, and each row's among them."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    try:
        values = values.cast(pa.string())
    except pa.ArrowException:  # such as the intervals of pandas.cut
        cells = values.to_pandas().astype(object)
        values = pa.array(cells.map(str).where(cells.notna()), pa.string(), from_pandas=True)
    encoded = pc.fill_null(values, "").dictionary_encode()

    def tidy(text: str) -> str | None:
        text = re.sub(r"^(-?[0-9]+)\.0+$", r"\1", unicodedata.normalize("NFC", text.strip()))
        return None if text.lower() in _NO_VALUE else text

    return list(map(tidy, encoded.dictionary.to_pylist())), encoded.indices.to_numpy()


def _code(text: str | None) -> float:
    if text is None:
        return np.nan
    key = unicodedata.normalize("NFKC", text).casefold().removesuffix(".").encode()
    return float(int.from_bytes(hashlib.blake2b(key, digest_size=6).digest(), "big"))


def codes(values: pa.Array, where: Callable[[int], str]) -> Array:
    texts, places = _texts(values)
    for place in (i for i, text in enumerate(texts) if "\ufffd" in (text or "")):
        raise InputError(
            f"The value {shown(str(texts[place]))} {where(int(np.argmax(places == place)))} is not "
            "UTF-8. Name the file's encoding with --encoding, for instance cp1252."
        )
    return np.array(list(map(_code, texts)), np.float64)[places]


def texts_of(wanted: Sequence[float], pieces: Iterable[pa.Array]) -> list[str]:
    """The inverse of `codes`. Each has its first spelling, so later ``pieces`` may go unread."""
    found: dict[float, str] = {}
    for piece in pieces:
        for text in filter(None, _texts(piece)[0]):
            if (code := _code(text)) in wanted:
                found.setdefault(code, text)
        if len(found) == len(wanted):
            return [found[code] for code in wanted]
    raise InputError("The input changed while it was being read. Run again.")


def _parsed(texts: Sequence[str | None], form: str) -> Array:
    """NaN where a text has another form."""
    import pandas as pd

    times = pd.to_datetime(pd.Series(texts, dtype=object), format=form, utc=True, errors="coerce")
    found = seconds(DATE, pa.array(times), str)
    for place in np.flatnonzero(np.isnan(found)).tolist() if form == _ISO else ():
        if (text := texts[place] or "").startswith(("9999-12-31", "0001-01-01")):  # beyond pandas
            found[place] = np.datetime64(text[:10], "s").astype(np.int64)
    return found


def seconds(kind: str, values: pa.Array, where: Callable[[int], str]) -> Array:
    """Since 1970 in UTC, which a time without a zone is taken to be in."""
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        values = values.cast(pa.timestamp("ms")) if pa.types.is_date(values.type) else values
        ticks = values.cast(pa.int64()).to_numpy(zero_copy_only=False)
        return np.floor(np.asarray(ticks, np.float64) / _TICKS[values.type.unit])
    texts, places = _texts(values)
    found, form = _parsed(texts, _ISO), kind.removeprefix(DATE).strip()
    if form:
        own = _parsed(texts, form)
        found = np.where(np.isnan(own), found, own)
    for place in (i for i in np.flatnonzero(np.isnan(found)) if texts[i] is not None):
        raise InputError(
            f"The value {shown(str(texts[place]))} {where(int(np.argmax(places == place)))} is "
            "no date like the others. Write it as 2024-01-31, or leave it empty if it is missing."
        )
    return found[places]


def date_forms(sample: pa.Array) -> list[str]:
    """The kinds of date that all of these are: none, one, or two if the day may be the month."""
    if pa.types.is_timestamp(sample.type) or pa.types.is_date(sample.type):
        return [DATE]
    if not (is_text(sample.type) or pa.types.is_integer(sample.type)):
        return []
    texts = list(filter(None, _texts(sample)[0]))
    if not texts or not all(map(_DATE_LIKE.fullmatch, texts)):
        return []
    if not np.isnan(_parsed(texts, _ISO)).any():
        return [DATE]
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings(action="ignore"):
        forms: Any = {
            guess_datetime_format(text, dayfirst=first) for text in texts[:20] for first in (0, 1)
        }
    fitting = [f for f in sorted(filter(None, forms)) if not np.isnan(_parsed(texts, f)).any()]
    if len({_parsed(texts, form).tobytes() for form in fitting}) == 1:
        fitting = fitting[:1]
    return [f"{DATE} {form}" for form in [f for f in fitting if f.startswith("%d.")] or fitting]


def as_category(sample: pa.Array, most: int | None = None) -> str | None:
    """`CATEGORY` if these are short values that repeat, and no more than ``most`` of them."""
    texts, places = _texts(sample)
    names = set(filter(None, texts))
    count = sum(texts[place] is not None for place in places.tolist())
    is_short = sum(map(len, names)) <= _LONGEST_NAME * len(names)
    limit = min(most or count, max(count // 2, min(count - 1, 5)))
    return CATEGORY if is_short and 0 < len(names) <= limit else None
