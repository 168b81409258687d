"""From the input's rows to the rows that are clustered, and back."""

from .chain import Transform
from .steps import Block

__all__ = ["Block", "Transform"]
