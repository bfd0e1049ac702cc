"""From a sheet to its header, and what each column holds."""
