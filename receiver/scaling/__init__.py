"""Scaled values as the JSON of docs/scaling.md, and their place in an ionogram."""
