"""Studies in simulation: the paper's own, its assumptions, learning curves, and ways to deploy."""
