"""Transcripts, with and without times."""
