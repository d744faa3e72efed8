"""The CUDA path: measured where there is a GPU, and else counted and estimated."""
