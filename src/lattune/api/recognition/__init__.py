"""`recognize`: its inputs, its language model and its folder."""
