"""`python -m bench NAME`. Exits non-zero when a target is missed."""

import argparse
import sys
from importlib import import_module

from bench.output import hardware
from gpuopt import GpuoptError

_BENCHMARKS = (
    "against complexes emulated evaluators gap gpu kernels minelib pits pushbacks quality reading rule scaling sooner "
    "startup width"
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench")
    commands = parser.add_subparsers(required=True)
    for name in _BENCHMARKS.split():
        module = import_module(f"bench.{name}")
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
