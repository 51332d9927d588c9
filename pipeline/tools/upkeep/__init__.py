"""Looking after an output folder: finding damage, repairing it, and backing up."""
