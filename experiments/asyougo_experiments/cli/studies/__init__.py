"""The commands that run the studies behind the manual's plots and tables."""
