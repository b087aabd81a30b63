"""Measurements that use the phase of dechirped samples."""
