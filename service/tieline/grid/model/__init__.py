"""The elements of a network, and how they are connected."""
