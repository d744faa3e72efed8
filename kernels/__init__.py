"""Kernel sources, installed as gpuopt.kernels."""
