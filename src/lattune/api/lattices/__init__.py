"""Decoding, rescoring and converting a first pass."""
