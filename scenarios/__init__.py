"""Whole scenarios: bundled cases, the generator and importers."""
