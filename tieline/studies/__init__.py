"""Studies made of many runs: sweeps, and the paper's Section IV."""
