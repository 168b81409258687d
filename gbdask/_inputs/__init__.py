"""Every input form, turned into blocks of rows."""

from .base import Input
from .opening import open_input, reopen
from .source import Reader, Source

__all__ = ["Input", "Reader", "Source", "open_input", "reopen"]
