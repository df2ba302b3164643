"""One module per file format, grouped by what it holds."""
