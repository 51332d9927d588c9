"""The file formats. Each is a module with `write(file, selection, options) -> int`, which returns the rows written."""

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from boresight.pipeline.core.files import flush_to_disk
from boresight.schemas.errors import UsageError

if TYPE_CHECKING:
    from boresight.pipeline.tools.export.selection import Selection

FORMATS = {
    ".parquet": "parquet",
    ".csv": "csv",
    ".aem": "aem",
    ".xml": "aem",
}


class Options(NamedTuple):
    """What only an AEM needs."""

    version: str = "1.0"
    xml: bool = False
    frame: str | None = None
    object_id: str = "UNKNOWN"
    originator: str = "BORESIGHT"


def format_for(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise UsageError(f"{path}: the suffix chooses the format, and must be one of {', '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]


def write_file(path: Path, selection: "Selection", options: Options) -> int:
    """The file appears whole or not at all."""
    write = importlib.import_module(f"{__name__}.{format_for(path)}").write
    draft = path.with_name(f".boresight-{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            count = write(file, selection, options._replace(xml=options.xml or path.suffix.lower() == ".xml"))
        flush_to_disk(draft)
        draft.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise
    finally:
        if draft.exists():
            draft.unlink()
    return count
