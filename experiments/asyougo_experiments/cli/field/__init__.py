"""The commands for real sites and measured signals: `fit`, `replay` and `walk`."""
