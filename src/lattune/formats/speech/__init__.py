"""Audio, and the output and tokens of CTC models."""
