"""Replays of switching steps in other tools. They import nothing of Tieline."""
