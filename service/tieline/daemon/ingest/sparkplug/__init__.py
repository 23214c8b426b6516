"""Sparkplug B, as a host that only listens and asks for births."""
