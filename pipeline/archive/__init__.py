"""The products as Parquet files: `PRODUCT/SPACECRAFT/DAY/*.parquet`, holding current rows only."""

from boresight.pipeline.archive.reader import Archive

__all__ = ["Archive"]
