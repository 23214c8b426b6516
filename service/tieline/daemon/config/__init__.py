"""The configuration, and the models and servers that it names."""
