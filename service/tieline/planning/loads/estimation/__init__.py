"""State estimation: the present powers from the measurements, and what they leave uncertain."""
