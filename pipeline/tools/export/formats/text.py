"""Lines of numbers, a batch at a time."""

from collections.abc import Mapping
from string import Formatter
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

IN_MEMORY_BYTES = 16 << 20  # of lines that wait for a heading, before they go to a temporary file


def fixed_point(values: NDArray[np.float64], decimals: int) -> pa.Array:
    return with_point(np.rint(values * 10**decimals).astype(np.int64), decimals)


def with_point(units: NDArray[np.int64], decimals: int) -> pa.Array:
    digits = pc.ascii_lpad(pa.array(np.abs(units)).cast(pa.string()), decimals + 1, "0")
    number = pc.binary_replace_slice(digits, -decimals, -decimals, ".")
    return pc.binary_join_element_wise(pc.if_else(units < 0, "-", ""), number, "")


def write_lines(file: IO[bytes], template: str, cells: Mapping[str, pa.Array]) -> None:
    """The template has `{name}` for each column."""
    parts = [part for text, name, *_ in Formatter().parse(template) for part in (text, cells[name] if name else "")]
    lines = pc.binary_join_element_wise(*parts, "")
    file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def in_ascii(text: str) -> str:
    return text.encode("ascii", "backslashreplace").decode()
