"""Training text and what describes it."""
