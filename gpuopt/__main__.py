"""`python -m gpuopt`. Help is answered here, since Hydra alone takes a second to start."""

import codecs
import io
import sys
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from gpuopt.support.machine import reserve_less

_USAGE = """\
gpuopt plans an open-pit mining complex under geological uncertainty.

  python -m gpuopt +experiment=copper_mine_small
  python -m gpuopt study_file=my/study.yaml out=run time_limit=60
  python -m gpuopt -m +experiment=copper study.constants.cu_price=2.5,3.0,3.5

Tasks, chosen with task=NAME:
  optimize     find a plan (the default)
  evaluate     value the plan in plan=FOLDER
  operate      run the plan and the rule in plan=FOLDER on this study's realizations
  advance      the study of what is left of plan=FOLDER after=PERIOD, with the rest of the plan
  diff         what changed from against=FOLDER to plan=FOLDER
  sensitivity  move inputs=[NAME,...] down and up, hold the plan and plan again, and draw the tornado
  compare      the deterministic design against the stochastic one
  scenarios    plans on ever more scenarios, to see how many are needed
  report       write the report of plan=FOLDER again
  pit          the ultimate pit and nested pits
  check        read a study and describe its blocks
  init         write a first study for blocks=FILE; state what it cannot tell, as in block_size=10,10,5

Groups: +experiment={experiment}  solver={solver}  +launcher={launcher} (with -m, a sweep)
A study's own values: ++study.KEY=VALUE. --version gives the version, and --hydra-help Hydra's flags.

Settings, changed with key=value:
"""


def _help() -> str:
    """The usage, with the groups' choices and the settings as conf/ has them."""
    conf = files("gpuopt.conf")
    choices = {
        group: "|".join(sorted(path.name.removesuffix(".yaml") for path in conf.joinpath(group).iterdir()))
        for group in ("experiment", "solver", "launcher")
    }
    settings = conf.joinpath("config.yaml").read_text(encoding="utf-8").split("\n\n")[1]
    return _USAGE.format(**choices) + "".join(f"  {line}\n" for line in settings.splitlines())


def _unprintable(error: Any) -> tuple[str | bytes, int]:
    """A name that the terminal's encoding lacks must not end a run. A path's own bytes go out as they came in."""
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.lookup_error("backslashreplace")(error)


def main() -> int:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(_help(), end="")
        return 0
    if {"-V", "--version"} & set(sys.argv[1:]):
        print(f"gpuopt {version('gpuopt')}")
        return 0
    codecs.register_error("gpuopt", _unprintable)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="gpuopt")
    reserve_less()
    from gpuopt.cli.application import run

    return run()


if __name__ == "__main__":
    sys.exit(main())
