"""A ranked board as text, tables and a page."""
