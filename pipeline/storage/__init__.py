"""The output folder, and its archive of Parquet files: `PRODUCT/SPACECRAFT/DAY/*.parquet`."""
