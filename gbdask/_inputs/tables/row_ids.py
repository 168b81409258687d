"""Notice columns that number the rows instead of measuring them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable

import numpy as np

from ..._types import Array
from ..columns import Selection

_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|index|idx|row[\W_]?(id|no|num|number)?|unnamed: 0|#)|.*[a-z]I[dD]"
)
_RISING_ROWS = 20  # fewer could rise by chance


def warn_of_row_ids(selection: Selection, sample: Callable[[int], Array | None]) -> None:
    """``sample(position)`` gives a column's first values, or None if they are not at hand."""
    for position in selection.positions:
        label = selection.label(position)
        if _is_row_id(bool(_ID_NAME.fullmatch(str(label))), sample(position)):
            warnings.warn(
                f"Column {label!r} looks like a row id, and would distort the distances. Leave it "
                "out with --drop-columns (drop_columns= of open_input), or name it in --columns "
                "to keep it without this warning.",
                stacklevel=2,
            )


def _is_row_id(named_so: bool, values: Array | None) -> bool:
    if values is None:
        return named_so
    if len(values) < 2 or not np.isfinite(values).all() or (values != np.floor(values)).any():
        return False
    if named_so:
        return len(np.unique(values)) == len(values)
    return len(values) >= _RISING_ROWS and bool((values[1:] > values[:-1]).all())
