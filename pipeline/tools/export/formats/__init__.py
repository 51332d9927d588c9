"""The file formats. Each is a module with `write(file, selection, options) -> int`, which returns the rows written."""

import importlib
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

from boresight.pipeline.core.files import flush_to_disk
from boresight.schemas.errors import BoresightError, UsageError

if TYPE_CHECKING:
    from boresight.pipeline.tools.export.selection import Selection

FORMATS = {
    ".parquet": "parquet",
    ".csv": "csv",
    ".aem": "aem",
    ".xml": "aem",
    ".bc": "spice",
    ".a": "stk",
}


class Options(NamedTuple):
    """What only some formats take, as `check_options` says."""

    version: str = "1.0"
    xml: bool = False
    frame: str | None = None
    object_id: str = "UNKNOWN"
    originator: str = "BORESIGHT"
    rates: bool = False
    naif_id: int | None = None
    with_hindsight: bool = False  # a table marks faults from their onset, as attitude files always do
    comments: tuple[str, ...] = ()  # for the head of any format that has room for them
    path: Path = Path()  # where the file will be, for a format that puts others beside it


_TAKEN_BY = {
    "version": ("--aem-version", ".aem", ".xml"),
    "xml": ("--xml", ".aem", ".xml"),
    "object_id": ("--object-id", ".aem", ".xml"),
    "originator": ("--originator", ".aem", ".xml"),
    "frame": ("--frame", ".aem", ".xml", ".bc", ".a"),
    "rates": ("--rates", ".aem", ".xml", ".bc", ".a"),
    "naif_id": ("--naif-id", ".bc"),
}


class NoRows(BoresightError):
    """A format that cannot be empty has nothing to hold."""


def check_options(path: Path, options: Options) -> None:
    format_for(path)
    for key, (flag, *suffixes) in _TAKEN_BY.items():
        if getattr(options, key) != getattr(Options(), key) and path.suffix.lower() not in suffixes:
            raise UsageError(f"{path}: {flag} applies only to {', '.join(suffixes)} files")


def check_contents(
    path: Path, options: Options, frame: str | None, relative_to: str | None, instruments: Sequence[str]
) -> None:
    """Whether a file can hold an attitude in that frame. A format that has limits has a `check` that raises."""
    check_options(path, options)
    if instruments and path.suffix.lower() in _TAKEN_BY["frame"]:
        raise UsageError(f"{path}: this format has no room for an instrument's pointing: use .csv or .parquet")
    if check := getattr(_module(path), "check", None):
        check(options, frame, relative_to)


def _module(path: Path) -> ModuleType:
    return importlib.import_module(f"{__name__}.{format_for(path)}")


def filled(pattern: str, **fields: object) -> str:
    """A path with `{name}` and the like filled in. Each value stays within one file name."""
    safe = {f"{{{key}}}": quote(str(value), safe="").replace(".", "%2E") for key, value in fields.items()}
    return re.sub(r"\{\w+\}", lambda found: safe.get(found[0], found[0]), pattern)


def format_for(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise UsageError(f"{path}: the suffix chooses the format, and must be one of {', '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]


def write_file(path: Path, selection: "Selection", options: Options, check: Callable[[], None] = lambda: None) -> int:
    """The file appears whole or not at all. `check` is called just before, and may raise to stop it."""
    write = _module(path).write
    draft = path.with_name(f".boresight-{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            is_xml = options.xml or path.suffix.lower() == ".xml"
            count = write(file, selection, options._replace(xml=is_xml, path=path))
        flush_to_disk(draft)
        check()
        draft.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise
    finally:
        if draft.exists():
            draft.unlink()
    return count
