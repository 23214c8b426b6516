"""Health, metrics and the read-only page."""
