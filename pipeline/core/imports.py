"""Keeping a short-lived process's start short."""

import importlib
import importlib.abc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def spare_arrow_pandas() -> None:
    """Arrow imports pandas, where it is installed, just to test its arguments' types. That takes half a second."""
    with _hidden("pandas"):
        importlib.import_module("pyarrow").array([0])


def spare_structlog_rich() -> None:
    """structlog imports rich for a style of traceback that is not used. That takes a tenth of a second."""
    with _hidden("rich"):
        importlib.import_module("structlog")


@contextmanager
def _hidden(package: str) -> Iterator[None]:
    class Hider(importlib.abc.MetaPathFinder):
        def find_spec(self, name: str, *_: object) -> None:
            if name == package:
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, hider := Hider())
    try:
        yield
    finally:
        sys.meta_path.remove(hider)
