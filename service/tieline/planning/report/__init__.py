"""The recommendation that a run comes to."""
