"""Whole jobs, which run several studies in a row."""
