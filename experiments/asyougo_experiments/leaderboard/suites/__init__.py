"""Benchmark suites: ours as TOML files, and the reader of any. Start with `suite.py`."""
