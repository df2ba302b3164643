"""Models, counts and what is stored beside them."""
