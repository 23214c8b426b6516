"""Branch exchange over the radial states of a reduced circuit."""
