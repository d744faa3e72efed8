"""Registers, spills and shared memory of the copper case's CUDA kernels, from ptxas. Needs no GPU."""

import argparse
from dataclasses import astuple
from importlib.util import find_spec

from bench.copper import copper_study
from bench.nvrtc import ARCHITECTURES, compile_for
from bench.output import Goal, print_goals, print_table
from gpuopt import GpuoptError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--arch", type=int, nargs="+", default=ARCHITECTURES, help="such as 80 for sm_80")
    parser.add_argument("--precision", choices=["float32", "float64"], default="float32")


def run(arguments: argparse.Namespace) -> bool:
    if not find_spec("cupy"):
        raise GpuoptError("CuPy is not installed. Install gpuopt with its dev extra.")
    builds = {arch: compile_for(copper_study(), arguments.precision, arch) for arch in arguments.arch}
    print(f"\nRegisters / spilled bytes / stack bytes / shared bytes, in {arguments.precision}")
    kernels = sorted(builds[arguments.arch[0]])
    rows = [[name, *(" / ".join(map(str, astuple(build[name]))) for build in builds.values())] for name in kernels]
    print_table(["Kernel", *(f"sm_{arch}" for arch in builds)], rows)
    spills = sum(each.spills for build in builds.values() for each in build.values())
    return arguments.precision == "float64" or print_goals([Goal("Bytes spilled", spills, 0, at_most=True)])
