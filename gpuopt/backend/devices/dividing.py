"""One device as several, for searches that run side by side on a thread each."""

from gpuopt.backend.devices.cuda import Cuda
from gpuopt.backend.devices.cuda_share import shares_of
from gpuopt.backend.devices.device import Device


def divided(device: Device, most: int) -> list[Device]:
    """So many at most. A CPU's threads are dealt out among them, and those of a GPU join their launches."""
    if most < 2:
        return [device]
    return shares_of(device, most) if isinstance(device, Cuda) else device.divided(most)
