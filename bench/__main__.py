"""`python -m bench NAME`. Exits non-zero when a target is missed."""

import argparse
import sys

from bench import against, evaluators, kernels, minelib, pits, pushbacks, quality, rule, scaling, startup, width
from bench.output import hardware
from gpuopt import GpuoptError


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench")
    commands = parser.add_subparsers(required=True)
    for module in (against, evaluators, kernels, minelib, pits, pushbacks, quality, rule, scaling, startup, width):
        command = commands.add_parser(module.__name__.removeprefix("bench."), help=module.__doc__)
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
