"""Fault currents, and the protection that must see them."""
