"""Listening to the whole band: unknown sweeps, their schedules, and channel occupancy."""
