"""Hydra configs, installed as gpuopt.conf."""
