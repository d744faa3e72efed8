"""Test equipment: CUDA source and CuPy calls, run on the CPU."""
