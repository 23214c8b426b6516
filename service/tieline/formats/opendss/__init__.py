"""OpenDSS scripts, read through OpenDSS's own engine in a child process."""
