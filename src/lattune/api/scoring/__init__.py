"""Word errors and their significance."""
