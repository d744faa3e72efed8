"""`python -m bench NAME`. Exits non-zero when a target is missed."""

import argparse
import sys
from importlib import import_module

from bench.harness.output import hardware
from gpuopt import GpuoptError

_BENCHMARKS = {  # the module of each command
    "against": "speed.against",
    "batch": "speed.batch",
    "blend": "quality.narrow_blend",
    "complexes": "quality.complexes",
    "emulated": "gpu.emulated",
    "evaluators": "speed.evaluators",
    "formats": "speed.formats",
    "gap": "quality.gap",
    "gpu": "gpu.report",
    "jobs": "gpu.time_to_quality",
    "kernels": "gpu.kernels",
    "lookback": "speed.looking_back",
    "minelib": "quality.minelib",
    "money": "quality.money",
    "paper": "quality.paper",
    "pits": "quality.pits",
    "pushbacks": "quality.pushbacks",
    "quality": "quality.stochastic",
    "ramps": "quality.ramps",
    "reading": "speed.reading",
    "rule": "quality.operating_rule",
    "scaling": "speed.scaling",
    "sooner": "speed.sooner",
    "startup": "speed.startup",
    "width": "quality.width",
    "year": "quality.planning_year",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench")
    commands = parser.add_subparsers(required=True)
    for name, place in _BENCHMARKS.items():
        module = import_module(f"bench.{place}")
        command = commands.add_parser(name, help=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args()
    print(hardware())
    try:
        return 0 if arguments.run(arguments) else 1
    except GpuoptError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
