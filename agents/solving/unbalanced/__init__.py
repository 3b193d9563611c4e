"""Unbalanced feeders in a solve."""
