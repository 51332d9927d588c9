"""File and packet formats: from bytes to columns. Nothing here knows of stages or the bus."""
