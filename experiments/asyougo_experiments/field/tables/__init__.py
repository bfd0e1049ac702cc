"""Files to rows of numbers, for `fit`, `replay` and `walk`. Start at `reading.py`."""
