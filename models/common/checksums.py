"""A checksum inside a JSON document, of everything else in it."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

KEY = "sha256"


def checksum(document: Mapping[str, Any]) -> str:
    """It is of the values, so a change of layout or of line endings does not break it."""
    rest = {key: value for key, value in document.items() if key != KEY}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def with_checksum(document: Mapping[str, Any]) -> dict[str, Any]:
    plain = json.loads(json.dumps(document, allow_nan=False))
    return plain | {KEY: checksum(plain)}


def is_intact(document: Mapping[str, Any]) -> bool:
    """One with no checksum, as the first release wrote them, passes."""
    return KEY not in document or document[KEY] == checksum(document)
