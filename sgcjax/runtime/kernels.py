"""Running pure functions as compiled float64 kernels, in blocks, on one device or many.

Every kernel goes through `compiled`. Blocks have a few fixed shapes, because compiling a new
shape costs more than most fits.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from enum import Enum
from functools import cache, lru_cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sgcjax.core.promotion import standard_promotion
from sgcjax.runtime.progress import progress
from sgcjax.runtime.resources import Resources

T = TypeVar("T")
U = TypeVar("U")
_AXIS = "items"
_MOST_THREADS = 8
_LOOKUP = threading.Lock()


class Effort(Enum):
    """How hard XLA works at compiling for a CPU, which is most of a first fit.

    LEAST compiles about five times faster than USUAL and runs about three times slower, which
    suits small work. LOOPS is for integer loops, which only XLA's newer emitters vectorise.
    """

    LEAST = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))
    USUAL = (("xla_backend_optimization_level", 1), ("xla_cpu_use_fusion_emitters", False))
    LOOPS = (("xla_backend_optimization_level", 1),)
    MOST = ()


@cache
def _options(effort: Effort, platform: str) -> dict[str, Any]:
    """XLA's options for an effort; those that this version has, and none on an accelerator."""
    if platform != "cpu" or effort is Effort.MOST:
        return {}
    return known_options(dict(effort.value, xla_cpu_parallel_codegen_split_count=1))


def known_options(options: dict[str, int]) -> dict[str, int]:
    """Those of these compiler options that the installed XLA has."""
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError as error:
        # XLA names one unknown option at a time. If it names none, they are all dropped.
        rest = {name: value for name, value in options.items() if name not in str(error)}
        return known_options(rest) if len(rest) < len(options) else {}
    return options


@lru_cache(maxsize=256)
def compiled(
    function: Callable[..., Any],
    static: tuple[tuple[str, Hashable], ...],
    devices: tuple[Any, ...],
    effort: Effort,
    platform: str,
) -> Callable[..., Any]:
    """`function(*shared, *items, **static)`, jitted, with the items split over the devices."""
    bound = partial(function, **dict(static))

    def kernel(shared: Sequence[Any], items: Sequence[Any]) -> Any:
        with standard_promotion():
            return bound(*shared, *items)

    kernel.__name__ = getattr(function, "__name__", "kernel")
    if devices:
        split = PartitionSpec(_AXIS)
        specs: dict[str, Any] = {"in_specs": (PartitionSpec(), split), "out_specs": split}
        kernel = jax.shard_map(kernel, mesh=_mesh(devices), check_vma=False, **specs)
    jitted = jax.jit(kernel, compiler_options=_options(effort, platform))
    lock, shapes = threading.Lock(), set()

    def call(shared: Sequence[Any], items: Sequence[Any]) -> Any:
        # Without the lock, two threads that meet a new shape would both compile it.
        leaves, structure = jax.tree.flatten((shared, items))
        shape = structure, *map(np.shape, leaves)
        with nullcontext() if shape in shapes else lock:
            result = jitted(shared, items)
            shapes.add(shape)
        return result

    return call


def run(
    function: Callable[..., Any], *arguments: Any, effort: Effort = Effort.MOST, **static: Hashable
) -> Any:
    """Call `function` compiled and in float64, and return NumPy arrays.

    It runs on JAX's default device, which `Resources.on_main_device` sets for a model's work.
    """
    return fetch(run_block(function, arguments, (), Resources(), effort=effort, **static))


def run_block(
    function: Callable[..., Any],
    shared: Sequence[Any],
    items: Sequence[Any],
    resources: Resources,
    *,
    effort: Effort = Effort.MOST,
    **static: Hashable,
) -> Any:
    """One call on items that divide evenly over the devices. The result stays on them."""
    devices = resources.devices
    with jax.enable_x64(), resources.on_main_device():
        if devices:
            items = _put_on_devices(items, devices, PartitionSpec(_AXIS))
        with _LOOKUP:
            kernel = compiled(function, tuple(static.items()), devices, effort, resources.platform)
        return jax.block_until_ready(kernel(tuple(shared), tuple(items)))


def map_blocks(
    function: Callable[..., Any],
    shared: Sequence[Any],
    items: Sequence[np.ndarray],
    *,
    block: int,
    resources: Resources,
    description: str,
    effort: Effort = Effort.MOST,
    **static: Hashable,
) -> Any:
    """Apply `function(*shared, *items, **static)` to one or more items, `block` at a time.

    `function` takes and returns arrays whose first axis is the block. The last block is padded
    with copies of its last item, so the kernel has one shape. Returns NumPy arrays.
    """
    count = len(items[0])
    shared = share(shared, resources)

    def work(rows: np.ndarray) -> Any:
        parts = [part[rows] for part in items]
        return fetch(run_block(function, shared, parts, resources, effort=effort, **static))

    chosen = blocks(np.arange(count), block, resources)
    results = list(each(work, chosen, resources, description))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def blocks(items: np.ndarray, block: int, resources: Resources) -> np.ndarray:
    """`items` as rows of `block` for each device, the last row padded with the last item."""
    width = block * max(1, len(resources.devices))
    return np.concatenate([items, np.repeat(items[-1:], -len(items) % width)]).reshape(-1, width)


def threads(resources: Resources) -> int:
    """How many blocks run at once.

    XLA sorts and scatters on one core, so blocks on the default device run side by side. Given
    devices take them one at a time, as several processes must issue them in the same order.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 1 if resources.devices else min(cores or 1, _MOST_THREADS)


def each(
    work: Callable[[T], U], tasks: Sequence[T] | np.ndarray, resources: Resources, description: str
) -> Iterator[U]:
    """`work(task)` for each task, in order, with a progress bar. Ctrl-C stops it between tasks."""
    work = _on_main_device(work, resources)
    workers = min(threads(resources), len(tasks))
    results = map(work, tasks) if workers <= 1 else _side_by_side(work, tasks, workers)
    return progress(results, description, total=len(tasks))


def _on_main_device(work: Callable[..., U], resources: Resources) -> Callable[..., U]:
    """`work` for any thread. JAX's default device is set for each thread separately."""
    device = resources.main_device

    def placed(*arguments: Any) -> U:
        with jax.default_device(device):
            return work(*arguments)

    return placed


def _side_by_side(work: Callable[[T], U], tasks: Iterable[T], workers: int) -> Iterator[U]:
    # Few tasks are submitted ahead, which bounds the memory held by finished ones.
    pending: deque[Future[U]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], T], resources: Resources) -> Iterator[Callable[[], T]]:
    """Do some brief `work` on another core during the block, or after it if there is none.

    Yields a function that gives the work's result once the block has ended.
    """
    work = _on_main_device(work, resources)
    if threads(resources) == 1:
        once = cache(work)
        yield once
        once()
        return
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        yield future.result
        future.result()


def share(arrays: Sequence[Any], resources: Resources) -> Any:
    """Copy arrays to every device, once, for use by many blocks."""
    with jax.enable_x64(), resources.on_main_device():
        if resources.devices:
            return _put_on_devices(arrays, resources.devices, PartitionSpec())
        return jax.device_put(tuple(arrays))


def fetch(result: Any) -> Any:
    """Bring a kernel's result to this process as NumPy arrays."""

    def whole(array: jax.Array) -> np.ndarray:
        if array.is_fully_addressable:
            return np.asarray(array)
        with jax.enable_x64():
            return np.asarray(multihost_utils.process_allgather(array, tiled=True))

    return jax.tree.map(whole, result)


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), (_AXIS,))


def _put_on_devices(arrays: Sequence[Any], devices: tuple[Any, ...], spec: PartitionSpec) -> Any:
    sharding = NamedSharding(_mesh(devices), spec)

    def placed(array: Any) -> jax.Array:
        if isinstance(array, jax.Array):
            return array
        host = np.asarray(array)
        return jax.make_array_from_callback(host.shape, sharding, lambda part: host[part])

    return jax.tree.map(placed, tuple(arrays))


def bucket(size: int, least: int = 1) -> int:
    """The power of two, no less than `least`, to which a size is padded."""
    return max(least, 1 << max(0, int(size) - 1).bit_length())
