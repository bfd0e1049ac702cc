"""Our model-based learners, for channels that fit the paper. Start with `agent.py`."""
