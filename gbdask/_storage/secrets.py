"""Keep credentials out of messages and results."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._base.errors import ParameterError

_SECRET_NAME = re.compile("key|secret|token|pass|credential|auth|connection|user|cookie", re.I)
_USER = re.compile(r"(?<=://)[^/\s]*@|(?<=://)[^/\s:@]+:(?!\d+/)[^\s@]*@")
_CONTAINER = re.compile(r"\b(abfss?|az|wasbs?|oci)://$", re.I)  # container@account names a place
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")


def redact(text: str) -> str:
    """Drop the user, the password and the query from every URL in ``text``."""

    def unless_secret(user: re.Match[str]) -> str:
        is_place = _CONTAINER.search(text, max(0, user.start() - 9), user.start())
        return user[0] if is_place and re.fullmatch(r"[\w$.-]+@", user[0]) else ""

    return _QUERY.sub(r"\1", _USER.sub(unless_secret, text))


def secrets_in(options: Mapping[str, Any], secret: bool = False) -> Iterator[str]:
    """The values, at any depth, whose names say that they must not be shown."""
    for name, value in options.items():
        hidden = secret or bool(_SECRET_NAME.search(str(name)))
        if isinstance(value, Mapping):
            yield from secrets_in(value, hidden)
        elif hidden and value and isinstance(value, str):
            yield value


def scrub(text: str, secrets: Iterable[str]) -> str:
    """Remove these, and the credentials in URLs."""
    for secret in secrets:
        text = text.replace(secret, "***")
    return redact(text)


def refuse_credentials(location: str) -> None:
    """S3's client would take them for part of the bucket's name, and repeat them in its errors."""
    if re.match(r"s3a?://[^/]*[:@]", location):
        raise ParameterError(
            f"The URL of {redact(location)} holds credentials, which S3 does not take there. "
            "Give them in the environment or in the storage options."
        )


@dataclass(repr=False)
class StorageOptions:
    """The fsspec options for each URL scheme. They may hold credentials, so there is no repr."""

    by_scheme: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def for_url(cls, url: str | None, options: dict[str, Any] | None) -> StorageOptions:
        scheme, separator, _ = (url or "").partition("://")
        if options and not separator:
            raise ParameterError("storage_options go with URLs; these places are local.")
        return cls({scheme: dict(options)} if options else {})

    def of(self, location: str | None) -> dict[str, Any] | None:
        scheme, separator, _ = (location or "").partition("://")
        return self.by_scheme.get(scheme) if separator else None
