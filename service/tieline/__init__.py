"""Switching advice for distribution networks, confirmed by an exact AC power flow."""
