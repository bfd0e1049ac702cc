"""A ranked leaderboard as text, tables and a web page."""
