"""The paper's group-sparse cone program, and its successive convex approximation."""
