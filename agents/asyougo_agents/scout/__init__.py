"""Our learner for channels that are correlated or changing. Start with `agent.py`."""
