"""When runs start, and how their advice is stored."""
