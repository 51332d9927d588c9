"""Keeping a short-lived process's start short."""

import importlib
import importlib.abc
import sys


def spare_arrow_pandas() -> None:
    """Arrow imports pandas, where it is installed, just to test its arguments' types. That takes half a second."""

    class NoPandas(importlib.abc.MetaPathFinder):
        def find_spec(self, name: str, *_: object) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, NoPandas())
    try:
        importlib.import_module("pyarrow").array([0])
    finally:
        del sys.meta_path[0]
