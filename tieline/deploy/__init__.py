"""Files that run a scenario with one container per party, and the two steps around such a run."""
