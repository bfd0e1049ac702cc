"""Tools for a real site: fit its survey, and print the card that a walker carries."""
