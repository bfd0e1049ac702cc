"""Which packets of a survey to fit."""
