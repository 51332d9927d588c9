"""Reading a mission file, and saying in one line what is wrong with it."""

import codecs
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from boresight.schemas.errors import UsageError
from boresight.schemas.mission.base import explain
from boresight.schemas.mission.model import Mission

MAX_FILE_BYTES = 64 << 20
Model = TypeVar("Model", bound=BaseModel)


def load_mission(path: str | Path) -> Mission:
    document = read_toml(path)
    try:
        if isinstance(designs := document.get("spacecraft"), list):
            document["spacecraft"] = [craft for design in designs for craft in _fleet(design)]
        if not document.get("spacecraft", True):
            raise ValueError("there is no spacecraft")
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None
    return validate(Mission, document | {"_file": os.path.abspath(path)}, path)


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path}: not valid TOML: {error}") from None


def read_text(path: str | Path) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise UsageError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None


def validate(model: type[Model], document: dict[str, Any], path: str | Path) -> Model:
    """Check a document that was read from `path`, against which its relative paths resolve."""
    try:
        return model.model_validate(document, context={"folder": os.path.dirname(os.path.abspath(path))})
    except ValidationError as error:
        raise UsageError(f"{path}: {explain(error.errors()[0], document)}") from None


def _fleet(design: Any) -> Iterator[Any]:
    """One spacecraft table for each name of a design."""
    if not isinstance(design, dict) or "name" not in design:
        yield design
        return
    names = design["name"] if isinstance(design["name"], list) else [design["name"]]
    sources = design["source"] if isinstance(design.get("source"), list) else []
    listed = {index: values for index, source in enumerate(sources) if (values := _select_values(source)) is not None}
    for place, name in enumerate(names):
        own = list(sources)
        for index, values in listed.items():
            if len(values) != len(names):
                raise ValueError(f'spacecraft "{name}": select has {len(values)} values for {len(names)} names')
            own[index] = own[index] | {"select": own[index]["select"] | {"value": values[place]}}
        # The lists go first, or each spacecraft would cost as much as the whole fleet.
        yield _substitute(design | {"name": None} | ({"source": own} if own else {}), str(name)) | {"name": name}


def _select_values(source: Any) -> list[Any] | None:
    select = source.get("select") if isinstance(source, dict) else None
    return values if isinstance(select, dict) and isinstance(values := select.get("value"), list) else None


def _substitute(value: Any, name: str) -> Any:
    if isinstance(value, dict):
        return {key: _substitute(item, name) for key, item in value.items()}
    if isinstance(value, list):
        return [_substitute(item, name) for item in value]
    return value.replace("{name}", name) if isinstance(value, str) else value
