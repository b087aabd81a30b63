"""Ionograms on disk."""
