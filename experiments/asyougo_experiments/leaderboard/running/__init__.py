"""From agents' names to finished pieces, on cores or on a cluster."""
