"""Products out of an output folder: as files, as Arrow tables, or as rotations."""
