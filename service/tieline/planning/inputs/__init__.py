"""What a run is given: the snapshot and the settings."""
