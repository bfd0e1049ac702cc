"""The recurrent network that the solver taught. Start with `agent.py`."""
