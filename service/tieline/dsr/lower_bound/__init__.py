"""A proof of how far a loss can be from the best."""
