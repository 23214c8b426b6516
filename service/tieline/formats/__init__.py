"""Readers of network models and forecast tables."""
