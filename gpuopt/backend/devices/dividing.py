"""One device as several, for searches that run side by side on a thread each."""

from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Cuda
from gpuopt.backend.devices.cuda_share import shares_of
from gpuopt.backend.devices.device import Device


def divided(device: Device, most: int) -> list[Device]:
    """So many at most. A CPU's threads are dealt out among them, and those of a GPU join their launches."""
    if most < 2:
        return [device]
    if isinstance(device, Cuda):
        return shares_of(device, most)
    parts = min(most, threads := device.teams(1))
    return [Cpu(threads // parts) for _ in range(parts)]
