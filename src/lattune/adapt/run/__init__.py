"""A run over all lectures: its folder, resuming and provenance."""
