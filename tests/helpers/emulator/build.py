"""CUDA source to a host library. With EMULATE_UNDER_ASAN set, by g++ with AddressSanitizer."""

import ctypes
import hashlib
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from gpuopt.support.cache import cache_folder, cached

HEADER = (Path(__file__).parent / "cuda_on_host.h").read_text()
KERNEL = re.compile(r"__global__\s+void\s+(?:__launch_bounds__\((.*?)(?:,\s*\d+)?\)\s+)?(\w+)\(")


class CompileException(Exception):
    pass


def build_with_hooks(source: str, handler: Path) -> ctypes.CDLL:
    """The handler's `on_access` then sees every load and store."""
    hooks = "".join(each.read_text() for each in (Path(__file__).with_name("hooks.h"), handler))
    return build(source + hooks, ["-fsanitize-coverage=func,trace-loads,trace-stores"])


def build(source: str, more_flags: Sequence[str] = ()) -> ctypes.CDLL:
    under_asan = "EMULATE_UNDER_ASAN" in os.environ
    compiler = ["g++", "-fsanitize=address", "-g"] if under_asan else [sys.executable, "-m", "ziglang", "cc", "-g0"]
    flags = ["-x", "c++", "-std=c++20", "-O1", "-w", "-fno-exceptions", "-fno-rtti", "-fvisibility=hidden", "-fPIC"]
    flags += [*([] if under_asan else ["-fno-sanitize=undefined"]), *more_flags]
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    environment |= dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(cache_folder() / "zig"))

    def run(text: str, path: Path, *more: str | Path) -> str:
        path.write_text(text)
        done = subprocess.run([*compiler, *flags, path, *more], capture_output=True, text=True, env=environment)
        if done.returncode:
            raise CompileException(done.stderr)
        return done.stdout

    def make(library: Path) -> None:
        path = library.with_name(f"{key}.cpp")
        kernels = KERNEL.findall(run(source, path, "-E"))
        entries = "".join(f"EMULATE({name}, {bound or 1024})\n" for bound, name in kernels)
        run(f"{HEADER}\n{source}\n{entries}", path, "-shared", "-o", library)

    key = hashlib.sha256(repr((compiler[1:], flags, HEADER, source)).encode()).hexdigest()[:24]
    return ctypes.CDLL(str(cached(f"emulated/{key}.so", make)))
