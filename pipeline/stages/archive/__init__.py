"""The archive stage, which writes the products into the output folder."""
