"""Registers and spills of the copper case's CUDA kernels, from ptxas. Needs no GPU."""

import argparse
from importlib.util import find_spec

from bench.gpu.nvrtc import ARCHITECTURES, compile_for, search_source
from bench.harness.copper import copper_study
from bench.harness.output import Goal, print_goals, print_table
from gpuopt import GpuoptError
from gpuopt.problem.problem import build_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--arch", type=int, nargs="+", default=ARCHITECTURES, help="such as 80 for sm_80")
    parser.add_argument("--precision", choices=["float32", "float64"], default="float32")


def run(arguments: argparse.Namespace) -> bool:
    if not find_spec("cupy"):
        raise GpuoptError("CuPy is not installed. Install gpuopt with its dev extra.")
    source = search_source(build_problem(copper_study()), arguments.precision)
    builds = {arch: compile_for(source, arch) for arch in arguments.arch}
    print(f"\nRegisters / spilled bytes / stack bytes, in {arguments.precision}")
    kernels = sorted(builds[arguments.arch[0]])
    by_kernel = {name: [build[name] for build in builds.values()] for name in kernels}
    rows = [
        [name, *(f"{each.registers} / {each.spills} / {each.stack}" for each in own)] for name, own in by_kernel.items()
    ]
    print_table(["Kernel", *(f"sm_{arch}" for arch in builds)], rows)
    spills = sum(each.spills for build in builds.values() for each in build.values())
    return arguments.precision == "float64" or print_goals([Goal("Bytes spilled", spills, 0, at_most=True)])
