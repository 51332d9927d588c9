"""What every layer shares: partitions, record batches and the order of samples."""
