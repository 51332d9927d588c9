"""The folder's JSON files. Each holds its version, and ends with a checksum of all the text before it."""

import json
from pathlib import Path
from typing import Any

from boresight.pipeline.core.checksums import MISMATCH, Damaged, checksum
from boresight.schemas.records import check_version

VERSION = 2
_UNCHECKED_VERSION = 1
_LAST_KEY = b', "checksum": '


def to_document(content: dict[str, Any]) -> bytes:
    return _sealed(json.dumps({"version": VERSION} | content).encode()[:-1])


def read_document(path: Path) -> dict[str, Any]:
    return from_document(path.read_bytes(), path)


def check_document(path: Path) -> None:
    """Raises as reading it would. One that is sound is not parsed, which holds the GIL for long if it is large."""
    data = path.read_bytes()
    if not data.startswith(b'{"version": %d,' % VERSION) or data != _sealed(data.rpartition(_LAST_KEY)[0]):
        from_document(data, path)


def from_document(data: bytes, path: Path) -> dict[str, Any]:
    """A later version is refused before the checksum is looked at, so it is never taken for damage and replaced."""
    try:
        content = json.loads(data)
        check_version(content["version"], VERSION, str(path))
    except (ValueError, KeyError, TypeError):
        raise Damaged(path, "it is not the JSON that was written" if data else "it is empty") from None
    is_unchecked = content["version"] == _UNCHECKED_VERSION and "checksum" not in content
    if not is_unchecked and data != _sealed(data.rpartition(_LAST_KEY)[0]):
        raise Damaged(path, MISMATCH)
    return content


def _sealed(text: bytes) -> bytes:
    return b'%s%s"%s"}' % (text, _LAST_KEY, checksum(text).encode())
