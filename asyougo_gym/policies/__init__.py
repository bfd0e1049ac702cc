"""Calls and copies a user's policy: a function, a torch module or a Stable-Baselines3 model."""
