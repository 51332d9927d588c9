"""From decoded packets to samples."""
