"""Tools for real ground: fit a survey, replay measured links, and walk."""
