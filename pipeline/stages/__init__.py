"""The five stages. None imports another: they meet only on the bus."""
