"""From the input's rows to the rows that are clustered, and back."""

from .steps import Block, Transform

__all__ = ["Block", "Transform"]
