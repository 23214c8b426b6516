"""The exact AC power flow, its controls and its limits."""
