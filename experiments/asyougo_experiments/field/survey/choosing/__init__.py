"""Chooses which packets of a survey to fit, and warns of those that may mislead the fit."""
