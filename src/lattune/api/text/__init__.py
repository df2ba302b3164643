"""Preparing, selecting and labelling text."""
