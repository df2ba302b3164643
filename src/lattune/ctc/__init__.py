"""From the output of a CTC model to word lattices."""
