"""Studies in simulation: the paper's own, the learning curves, and four ways to deploy."""
