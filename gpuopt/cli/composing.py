"""Hydra's refusal to compose a command line, as one message with the cure."""

import re
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf

from gpuopt.cli.settings import GROUPS
from gpuopt.drafting.stated import Stated
from gpuopt.study.schema import Spec
from gpuopt.support.errors import suggest


def explained(error: HydraException, arguments: list[str]) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return f"there is no {group} '{name}'. {suggest(name, error.options)}"
    if not (found := re.match(r"Could not (override|append to config\. An item is already at) '([^']+)'", text)):
        return f"command line: {text.partition(' Config search path')[0]:.400}"
    key = found[2]
    if found[1] != "override":
        return f"'{key}' is there already. Write {key}=, with no '+'."
    if key in GROUPS:
        return f"'{key}' needs a plus. Write +{key}=."
    if key in Stated.model_fields:
        return f"'{key}' is for task=init. For a study, write ++study.mines.NAME.KEY=."
    known, parts = _composed(arguments), key.split(".")
    constants = known.get("study", {}).get("constants", {})
    if parts[0] in Spec.model_fields or key in constants:
        return f"'{key}' is a key of the study. Write ++study.{'constants.' * (key in constants)}{key}=."
    while len(parts) > 1 and isinstance(known.get(parts[0]), dict):
        known = known[parts.pop(0)]
    names = [str(name) for name in known if name not in ("hydra", "stated")]
    names += list(Stated.model_fields) * ("task=init" in arguments and "." not in key)
    addition = f" To add it, write ++{key}=." * ("." in key)
    return f"unknown key '{key}'. {suggest(parts[0], names)}{addition}"


def _composed(arguments: list[str]) -> Any:
    """The settings of the groups that were chosen, with no other override."""
    GlobalHydra.instance().clear()
    groups = [
        each.split(",")[0] for each in arguments if each.lstrip("+").partition("=")[0] in (*GROUPS, "solver", "study")
    ]
    with initialize_config_module("gpuopt.conf", version_base="1.3"):
        try:
            return OmegaConf.to_container(compose("config", groups))
        except HydraException:
            return OmegaConf.to_container(compose("config"))
