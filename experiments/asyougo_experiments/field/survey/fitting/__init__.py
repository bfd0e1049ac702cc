"""From readings to a channel."""
