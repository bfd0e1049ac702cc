"""How the two environments move along their trails."""
