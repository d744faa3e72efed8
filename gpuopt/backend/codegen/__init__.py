"""From a model to the source of its kernels."""
