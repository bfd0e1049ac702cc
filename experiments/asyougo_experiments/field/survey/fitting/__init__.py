"""Fits log-distance path loss with shadowing to readings. The fitted path loss is "the line"."""
