"""Connections to the broker, and the embedded one."""
