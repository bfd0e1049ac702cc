"""Runs the leaderboard's jobs ("pieces"), on this machine's cores or on a Dask cluster."""
