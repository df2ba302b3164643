"""Choosing the lines of a pool of text that are most like a domain."""
