"""pandapower's JSON, read as plain data: nothing that it names is imported or run."""
