"""Forecasts and frequency advice from an archive: files and settings in, JSON out."""
