"""What a run serves over HTTP: metrics, health and the console."""
