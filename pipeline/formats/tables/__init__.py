"""CSV, Parquet and AEM files in, samples out."""
