"""The kernels as typed calls, and the memory that they work on."""
