"""Kernel source to a shared library for this CPU, cached on disk beside its source."""

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import subprocess
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from gpuopt.support.cache import cached
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import scratch_folder

_FLAGS = "-x c++ -std=c++17 -O2 -shared -fno-exceptions -fno-rtti -fno-math-errno -ffp-contract=fast -g0 -w"


def compile_library(source: str) -> ctypes.CDLL:
    """Load the source's library, compiling it first if the cache lacks it."""
    compiler = shlex.split(os.environ.get("CXX", ""), posix=os.name != "nt")
    identity = compiler or ["ziglang", version("ziglang")]
    key = hashlib.sha256("\n".join([*identity, _FLAGS, processor(), source]).encode()).hexdigest()[:24]
    source_path = cached(f"kernels/{key}.cpp", lambda draft: draft.write_text(source, encoding="utf-8"))
    suffix = ".dll" if os.name == "nt" else ".so"
    library = cached(f"kernels/{key}{suffix}", lambda draft: _compile(compiler, source_path, draft))
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise GpuoptError(
            f"{library}: cannot be loaded ({error}). Delete it, or set GPUOPT_CACHE to a folder that allows execution."
        ) from None


@cache
def _say_compiling() -> None:
    """Once for each process: a first run compiles several libraries."""
    logging.getLogger(__name__).info("Compiling kernels (first use only)")


def _compile(compiler: list[str], source: Path, library: Path) -> None:
    _say_compiling()
    # `zig c++` would first spend two minutes on a C++ library that the kernels do not use.
    command = [*(compiler or [sys.executable, "-m", "ziglang", "cc"]), *_FLAGS.split()]
    command.append("-march=native" if platform.machine().lower() in ("x86_64", "amd64") else "-mcpu=native")
    command += [] if os.name == "nt" else ["-fPIC"]
    zig_cache = str(source.parent.parent / "zig")
    environment = {"ZIG_GLOBAL_CACHE_DIR": zig_cache, "ZIG_LOCAL_CACHE_DIR": zig_cache, **os.environ}
    cure = "Unset CXX to use the bundled compiler." if compiler else "Set CXX to another C++ compiler."
    with scratch_folder(source.parent) as folder:  # some linkers leave side files
        output = folder / library.name
        command += [str(source), "-o", str(output)]
        try:
            run = subprocess.run(command, capture_output=True, errors="replace", env=environment)
        except OSError as error:
            raise GpuoptError(f"The compiler '{command[0]}' cannot be run ({error.strerror}). {cure}") from None
        if run.returncode:
            raise GpuoptError(f"{source} did not compile. {cure}\n{run.stderr[:3000]}")
        output.replace(library)


@cache
def processor() -> str:
    """A description of this CPU, for the cache's key: a library suits one kind, and machines may share a cache."""
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").split("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    return " ".join(line for line in lines if line.startswith(("model name", "flags", "Features", "CPU part")))
