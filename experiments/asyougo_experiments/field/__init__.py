"""Tools for real sites: fit a survey, run agents on measured links, and advise a walker."""
