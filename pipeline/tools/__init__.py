"""What a user runs beside the pipeline: set-up, the simulator, the demo, export and the report."""
