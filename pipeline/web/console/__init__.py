"""The live console, and the plots that the report shares with it."""
