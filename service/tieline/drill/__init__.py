"""Proving the advice against a simulated plant that knows where its faults and crews are."""
