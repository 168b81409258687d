"""Every input form, turned into blocks of rows; conversion to Zarr; and the export of labels."""

from .base import Input
from .conversion import Converted, convert
from .export import export_labels
from .matching import open_for_model
from .opening import open_input, reopen
from .source import Reader, Source

__all__ = [
    "Converted",
    "Input",
    "Reader",
    "Source",
    "convert",
    "export_labels",
    "open_for_model",
    "open_input",
    "reopen",
]
