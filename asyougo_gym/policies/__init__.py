"""How a user's function, network or model is called, and copied."""
