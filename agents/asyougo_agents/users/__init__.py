"""Users' own agents: found by name, and fitted to batches of paths."""
