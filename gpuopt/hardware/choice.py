"""Choosing the device, and saying why."""

import copy
import hashlib
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Self, TypeVar

from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Cuda, count_gpus
from gpuopt.backend.devices.device import Device, DeviceFailed
from gpuopt.backend.devices.dividing import divided
from gpuopt.hardware.self_check import check_on_first_use
from gpuopt.support.cache import cached
from gpuopt.support.errors import GpuoptError

Outcome = TypeVar("Outcome")

_log = logging.getLogger(__name__)


def working_gpu(number: int | None = None) -> Cuda:
    """The given GPU, or the first that passes the self-check."""
    faults = []
    for candidate in range(count_gpus()) if number is None else [number]:
        try:
            gpu = Cuda(candidate)
            check_on_first_use(gpu)
            return gpu
        except GpuoptError as fault:
            faults.append(fault)
    raise faults[0]


class Hardware:
    """The device that a task runs on. `backend=auto` falls back on the CPU wherever `backend=cuda` would fail."""

    def __init__(self, backend: str, number: int | None, threads: int | None) -> None:
        self._backend, self._cpu = backend, Cpu(threads)
        self._device: Device = self._cpu
        self._reason, self._is_chosen = f"backend={backend} asks for it.", False
        if backend in ("auto", "cuda"):
            try:
                self._device = working_gpu(number)
                self._reason = "it passed the self-check."
            except GpuoptError as fault:
                self._fall_back(fault)

    @property
    def device(self) -> Device:
        return self._device

    @property
    def cpu(self) -> Device:
        """For narrow work, whatever the back end."""
        return self._cpu

    @property
    def threads(self) -> int:
        return self._cpu.workers

    def divided(self, most: int) -> list[Self]:
        """So many parts of it at most, for searches that run side by side. They keep its choice of a device."""
        devices, parts = divided(self._device, most), []
        for device in devices:
            part = copy.copy(self)
            part._keep_to(device, max(self.threads // len(devices), 1))  # noqa: SLF001
            parts.append(part)
        return parts

    def _keep_to(self, device: Device, threads: int) -> None:
        self._cpu = device if isinstance(device, Cpu) else Cpu(threads)
        self._device, self._reason, self._is_chosen = device, "", True

    def take_the_faster(self, key: Callable[[Device], str], moves_per_second: Callable[[Device], float]) -> None:
        """Under `auto`, time the GPU against the CPU. The result is remembered by the hardware and by `key`."""
        gpu = self._device
        if self._backend != "auto" or gpu.is_host or self._is_chosen:
            return

        def time_both(record: Path) -> None:
            _log.info("Timing %s against %s on this study (first use only)", gpu.description, self._cpu.description)
            record.write_text(json.dumps([moves_per_second(each) for each in (gpu, self._cpu)]), encoding="utf-8")

        identity = "\n".join([gpu.identity, self._cpu.identity, key(gpu)])
        try:
            record = cached(f"paces/{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json", time_both)
        except DeviceFailed as fault:
            return self._fall_back(fault)
        on_gpu, on_cpu = json.loads(record.read_bytes())
        self._device, other = (gpu, self._cpu) if on_gpu > on_cpu else (self._cpu, gpu)
        self._reason = (
            f"it made {max(on_gpu, on_cpu):,.0f} moves a second on this study, and {other.description} "
            f"{min(on_gpu, on_cpu):,.0f}. backend={other.name} would use that."
        )

    def say_choice(self) -> None:
        if self._reason:
            _log.info("Using %s: %s", self._device.description, self._reason)
            self._reason = ""  # once is enough

    def run(self, work: Callable[[Device], Outcome]) -> Outcome:
        """Do the work on the chosen device, or again on the CPU if `auto` chose a GPU that fails."""
        self.say_choice()
        try:
            return work(self._device)
        except DeviceFailed as fault:
            if self._device is self._cpu:
                raise
            self._fall_back(fault)
        return self.run(work)

    def _fall_back(self, fault: GpuoptError) -> None:
        if self._backend == "cuda":
            raise GpuoptError(f"backend=cuda: {fault}") from None
        self._device, self._reason = self._cpu, str(fault)
