"""Tieline's own TOML format."""
