"""Unbalanced feeders: power flows by OpenDSS, and their slopes and limits."""
