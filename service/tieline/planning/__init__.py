"""A snapshot in, a recommendation out."""
