"""Every input form, turned into blocks of rows."""

from .input_base import Input
from .matching import open_for_model
from .opening import open_input, open_to_fit, reopen
from .source import Reader, Source

__all__ = ["Input", "Reader", "Source", "open_for_model", "open_input", "open_to_fit", "reopen"]
