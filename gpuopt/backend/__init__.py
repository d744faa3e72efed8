"""Code generation, the devices, and the engine that launches kernels on them."""
