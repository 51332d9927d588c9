"""CSV, Parquet and AEM files in, samples out."""

from boresight.pipeline.ingest.tables.decoder import TableDecoder as open_table

__all__ = ["open_table"]
