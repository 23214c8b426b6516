"""The network as a run finds it: what must be cut out, its flows and the limits in force."""
