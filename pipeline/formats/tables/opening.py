"""The reader for each format of table that has columns."""

from typing import Any

from boresight.pipeline.formats.tables.formats import Format
from boresight.pipeline.formats.tables.json_lines import JsonLinesTable
from boresight.pipeline.formats.tables.rows import TableFile
from boresight.pipeline.formats.tables.text import TextTable
from boresight.pipeline.formats.tables.wanted import Wanted
from boresight.schemas.mission.table_format import TableFormat


def open_table(
    form: Format, path: str, keys: TableFormat, wanted: Wanted, state: dict[str, Any] | None, final: bool
) -> TableFile:
    """Libraries that are slow to import wait until a file needs them."""
    match form:
        case "json_lines":
            return JsonLinesTable(path, wanted, state, final)
        case "parquet":
            from boresight.pipeline.formats.tables.parquet import ParquetTable

            return ParquetTable(path, wanted, state, final)
        case "xlsx":
            from boresight.pipeline.formats.tables.workbook import WorkbookTable

            return WorkbookTable(path, keys.sheet, wanted, state, final)
    return TextTable(path, keys, wanted, state, final)
