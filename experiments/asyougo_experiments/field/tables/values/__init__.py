"""From cells to packets: signals, powers and places."""
