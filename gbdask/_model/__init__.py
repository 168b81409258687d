"""What a fit learns, and what that says about each row."""

from .core import Model

__all__ = ["Model"]
