"""The algorithms of the paper, arXiv:1709.01566. Its own three are in `opt_as_you_go.py`."""
