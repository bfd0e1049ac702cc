"""`AsYouGoMap-v0`: crossing a map with a stock of relays. `rules.py` has the MDP."""
