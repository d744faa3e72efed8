"""Where the work beside a search's kernels is done."""

from dataclasses import dataclass

from gpuopt.backend.devices.device import Device


@dataclass(frozen=True)
class Workers:
    device: Device  # the search's
    threads: int  # for the work that is the CPU's on any back end
    must_repeat: bool  # whether the same seed is to give the same plan

    @property
    def spare_threads(self) -> int:
        """Those that can work while the search goes on. It needs one, which on a GPU mostly waits."""
        return max(self.threads - 1, int(not self.device.is_host))

    @property
    def routing_gpu(self) -> Device | None:
        """For the bound's routing. A GPU adds in no fixed order."""
        return None if self.device.is_host or self.must_repeat else self.device
