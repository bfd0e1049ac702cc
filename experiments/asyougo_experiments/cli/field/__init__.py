"""The commands for real ground."""
