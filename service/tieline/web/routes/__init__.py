"""The addresses of the page and its API."""
