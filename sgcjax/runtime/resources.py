"""The memory and devices that a model may use."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import jax

from sgcjax._errors import InputError
from sgcjax._messages import Message
from sgcjax.runtime.forks import check_not_forked

DEFAULT_MEMORY = 2 * 10**9
_LEAST_MEMORY = 10**6
_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30}


@dataclass(frozen=True)
class Resources:
    """A budget in bytes for working arrays, and the devices; none means JAX's default device."""

    memory: int = DEFAULT_MEMORY
    devices: tuple[Any, ...] = ()

    @classmethod
    def from_options(cls, memory: float | str | None, devices: Sequence[Any] | None) -> Self:
        """Check the `memory` and `devices` arguments of `fit` and `load`."""
        return cls(_bytes(memory), _devices(devices))

    @property
    def main_device(self) -> Any:
        """Where work that is not divided runs: this process's first device, or JAX's default.

        It is a value for `jax.default_device`, so it can be a platform's name or None.
        """
        check_not_forked()
        own = (each for each in self.devices if each.process_index == each.client.process_index())
        return next(own, jax.default_device.value)

    @property
    def platform(self) -> str:
        device = self.main_device or jax.local_devices()[0]
        return device if isinstance(device, str) else str(device.platform)

    @property
    def accelerated(self) -> bool:
        """Whether to plan for an accelerator: sorting there, in large calls that do not wait."""
        return self.platform != "cpu"

    def on_main_device(self) -> AbstractContextManager[None]:
        """A block in which kernels that are not given any devices run on the main one."""
        return jax.default_device(self.main_device)

    def holds_covariance(self, size: int) -> bool:
        """Whether a size × size matrix is within the budget."""
        return 8 * size**2 <= self.memory

    def check_covariance(self, size: int) -> None:
        if not self.holds_covariance(size):
            raise InputError(
                f"The joint covariance of {size:,} estimates takes {8e-9 * size**2:.3g} GB, which "
                "is past the memory budget. Ask for fewer, or raise "
                + Message("memory= in fit.", "--memory.")
            )

    def __reduce__(self) -> tuple[Callable[..., "Resources"], tuple[object, ...]]:
        # A device belongs to one process, so only its identity is pickled.
        return _unpickled, (self.memory, [(each.platform, each.id) for each in self.devices])


def _unpickled(memory: int, identities: list[tuple[str, int]]) -> Resources:
    """Resources with the same devices if this process has them all, or else with its default."""
    try:
        present = {
            (platform, device.id): device
            for platform in {platform for platform, _ in identities}
            for device in jax.devices(platform)
        }
        return Resources(memory, tuple(present[identity] for identity in identities))
    except (RuntimeError, KeyError):
        return Resources(memory)


def _bytes(memory: float | str | None) -> int:
    if memory is None:
        return DEFAULT_MEMORY
    size = float(memory) if isinstance(memory, Real) else 0.0
    written = re.fullmatch(r"\s*(\d+\.?\d*)\s*([a-z]+)\s*", str(memory).lower())
    if written:
        size = float(written[1]) * _UNITS.get(written[2], 0)
    if not _LEAST_MEMORY <= size < float("inf"):
        raise InputError(
            Message(f"memory={memory!r}", f"--memory {memory!r}")
            + " is not a usable budget. Give at least 1 MB, as a number of bytes "
            "or as text such as '500MB' or '4GB'."
        )
    return int(size)


def _devices(devices: Sequence[Any] | None) -> tuple[Any, ...]:
    if devices is None:
        return ()
    given = tuple(devices) if isinstance(devices, Sequence) else (devices,)
    if not given or not all(isinstance(device, jax.Device) for device in given):
        raise InputError(f"devices={devices!r} is not a list of JAX devices. Try jax.devices().")
    return tuple(dict.fromkeys(given))
