"""The stages, the bus between them, and the commands that drive them."""
