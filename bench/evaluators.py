"""Kernel speed against NumPy, and the cost of a move."""

import argparse

from bench.speed_targets import check_speed_targets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> bool:
    return check_speed_targets()
