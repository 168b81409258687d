"""Every input form, turned into blocks of rows, and conversion to Zarr."""

from .conversion import Converted, convert
from .guard import GuardedInput
from .input_base import Input
from .matching import open_for_model
from .opening import open_input, reopen
from .source import Reader, Source

__all__ = [
    "Converted",
    "GuardedInput",
    "Input",
    "Reader",
    "Source",
    "convert",
    "open_for_model",
    "open_input",
    "reopen",
]
