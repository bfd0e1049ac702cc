"""Loads users' own agents by name, and adapts them to act in many parallel environments."""
