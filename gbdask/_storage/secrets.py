"""Keep credentials out of messages and results."""

from __future__ import annotations

import re

_USER = re.compile(r"(?<=://)[^/\s]*@|(?<=://)[^/\s:@]+:(?!\d+/)[^\s@]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")


def redact(text: str) -> str:
    """Drop the user, the password and the query from every URL in ``text``."""
    return _QUERY.sub(r"\1", _USER.sub("", text))
