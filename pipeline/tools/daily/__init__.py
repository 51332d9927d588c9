"""What is made from each finished day of the archive: its statistics, and its definitive files."""
