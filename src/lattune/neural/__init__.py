"""A pretrained causal LM on lattices. `model`, `tree`, `int8` and `fine_tune` import torch."""
