from .released import released  # noqa: F401
