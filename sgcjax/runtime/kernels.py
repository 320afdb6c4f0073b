"""Running pure functions as compiled float64 kernels, in blocks, on one device or many.

Every kernel goes through `compiled`. Blocks have a few fixed shapes, because compiling a new
shape costs more than most fits.
"""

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
from sgcjax.runtime.cores import cores
from sgcjax.runtime.progress import progress
from sgcjax.runtime.resources import Resources

T = TypeVar("T")
U = TypeVar("U")
_AXIS = "items"
# An accelerator is kept this many tasks ahead of the host, so that it never waits for work.
_TASKS_AHEAD = 2
_LOOKUP = threading.Lock()


class Effort(Enum):
    """How hard XLA works at compiling for a CPU, which is most of a first fit.

    LEAST compiles about five times faster than USUAL and runs about three times slower, which
    suits small work. LOOPS is for integer loops, which only XLA's newer emitters vectorise.
    SWEEPS is for loops over small products, which are slower on several threads or in YNNPACK.
    LONG_SWEEPS is for such loops in a long program, which the older emitters compile twice as fast.
    """

    LEAST = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))
    USUAL = (("xla_backend_optimization_level", 1), ("xla_cpu_use_fusion_emitters", False))
    LOOPS = (("xla_backend_optimization_level", 1),)
    SWEEPS = (
        ("xla_backend_optimization_level", 1),
        ("xla_cpu_experimental_ynn_fusion_type", ""),
        ("xla_cpu_multi_thread_eigen", False),
        ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
        ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    )
    LONG_SWEEPS = (*SWEEPS, ("xla_cpu_use_fusion_emitters", False))
    MOST = ()


@cache
def _options(effort: Effort, platform: str) -> dict[str, Any]:
    """XLA's options for an effort; those that this version has, and none on an accelerator."""
    if platform != "cpu" or effort is Effort.MOST:
        return {}
    return known_options(dict(effort.value, xla_cpu_parallel_codegen_split_count=1))


def known_options(options: dict[str, int | str]) -> dict[str, int | str]:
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
    """`function(*totals, *shared, *items, **static)`, jitted.

    The totals and the items are split over the devices. The result can reuse the totals' memory.
    """
    bound = partial(function, **dict(static))

    def whole(totals: Sequence[Any], shared: Sequence[Any], items: Sequence[Any]) -> Any:
        with standard_promotion():
            return bound(*totals, *shared, *items)

    def kernel(totals: Sequence[Any], shared: Sequence[Any], items: Sequence[Any]) -> Any:
        if not devices:
            return whole(totals, shared, items)
        split, same = PartitionSpec(_AXIS), PartitionSpec()
        specs: dict[str, Any] = {
            "in_specs": (split, same, split),
            "out_specs": split if items else same,
        }
        divided = jax.shard_map(whole, mesh=_mesh(devices), check_vma=False, **specs)
        return divided(totals, shared, items)

    kernel.__name__ = getattr(function, "__name__", "kernel")
    jitted = jax.jit(kernel, donate_argnums=0, compiler_options=_options(effort, platform))
    lock, shapes = threading.Lock(), set()

    def call(*arguments: Sequence[Any]) -> Any:
        # Without the lock, two threads that meet a new shape would both compile it.
        leaves, structure = jax.tree.flatten(arguments)
        shape = structure, *map(np.shape, leaves)
        with nullcontext() if shape in shapes else lock:
            result = jitted(*arguments)
            shapes.add(shape)
        return result

    return call


def run(
    function: Callable[..., Any], *arguments: Any, effort: Effort = Effort.MOST, **static: Hashable
) -> Any:
    """Call `function` compiled and in float64, and return NumPy arrays.

    It runs on JAX's default device, which `Resources.on_main_device` sets for a model's work.
    """
    return fetch(
        run_block(function, arguments, (), Resources(), total=None, effort=effort, **static)
    )


def run_block(
    function: Callable[..., Any],
    shared: Sequence[Any],
    items: Sequence[Any],
    resources: Resources,
    *,
    total: jax.Array | None = None,
    effort: Effort = Effort.MOST,
    **static: Hashable,
) -> Any:
    """One call on items that divide evenly over the devices. The result stays on them.

    Without items, every device gets the whole result. A running `total`, which starts as `zeros`,
    is the function's first argument, and cannot be used afterward.
    """
    devices = resources.devices
    with jax.enable_x64(), resources.on_main_device():
        if devices:
            shared = _put_on_devices(shared, devices, PartitionSpec())
            items = _put_on_devices(items, devices, PartitionSpec(_AXIS))
        with _LOOKUP:
            kernel = compiled(function, tuple(static.items()), devices, effort, resources.platform)
        result = kernel(() if total is None else (total,), tuple(shared), tuple(items))
        return result if resources.accelerated else jax.block_until_ready(result)


def zeros(shape: tuple[int, ...], resources: Resources) -> jax.Array:
    """A running total of this shape for each device, stacked along the first axis."""
    with jax.enable_x64(), resources.on_main_device():
        if not (devices := resources.devices):
            return jax.device_put(np.zeros(shape))
        stacked = np.zeros((len(devices) * shape[0], *shape[1:]))
        return _put_on_devices([stacked], devices, PartitionSpec(_AXIS))[0]


def summed(total: jax.Array, resources: Resources) -> jax.Array:
    """The sum of the devices' running totals, on the main device."""
    if len(resources.devices) > 1:
        total = run_block(_sum_over_devices, (), [total], resources, effort=Effort.USUAL)
    return total.addressable_data(0)


def _sum_over_devices(total: jax.Array) -> jax.Array:
    return jax.lax.psum(total, _AXIS)


def map_blocks(
    function: Callable[..., Any],
    shared: Sequence[Any],
    items: Sequence[Any],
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
    count = len(jax.tree.leaves(items)[0])
    shared = share(shared, resources)

    def work(rows: np.ndarray) -> Any:
        parts = jax.tree.map(lambda part: part[rows], list(items))
        return run_block(function, shared, parts, resources, total=None, effort=effort, **static)

    chosen = blocks(np.arange(count), block, resources)
    results = list(map(fetch, each(work, chosen, resources, description)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def blocks(items: np.ndarray, block: int, resources: Resources) -> np.ndarray:
    """`items` as rows of `block` for each device, the last row padded with the last item."""
    width = block * max(1, len(resources.devices))
    return np.concatenate([items, np.repeat(items[-1:], -len(items) % width)]).reshape(-1, width)


def threads(resources: Resources) -> int:
    """How many blocks run at once.

    XLA sorts and scatters on one core, so blocks on a default CPU run side by side. Given devices
    take them one at a time, as several processes must issue them in the same order.
    """
    return 1 if resources.devices or resources.accelerated else cores()


def each(
    work: Callable[[T], U], tasks: Sequence[T] | np.ndarray, resources: Resources, description: str
) -> Iterator[U]:
    """`work(task)` for each task, in order, with a progress bar. Ctrl-C stops it between tasks."""
    work = _on_main_device(work, resources)
    workers = min(threads(resources), len(tasks))
    results = map(work, tasks) if workers <= 1 else _side_by_side(work, tasks, workers)
    if resources.accelerated:
        results = _dispatched_ahead(results)
    return progress(results, description, total=len(tasks))


def do_each(
    work: Callable[[T], None],
    tasks: Sequence[T] | np.ndarray,
    resources: Resources,
    description: str,
) -> None:
    """`each`, for tasks that write their results to separate entries of some arrays."""
    deque(each(work, tasks, resources, description), maxlen=0)


def _on_main_device(work: Callable[..., U], resources: Resources) -> Callable[..., U]:
    """`work` for any thread. JAX's default device is set for each thread separately."""
    device = resources.main_device

    def placed(*arguments: Any) -> U:
        with jax.default_device(device):
            return work(*arguments)

    return placed


def _dispatched_ahead(results: Iterable[U]) -> Iterator[U]:
    """Each result once it is finished, by which time the devices have later tasks to work on."""
    pending: deque[U] = deque()
    for result in results:
        pending.append(result)
        if len(pending) > _TASKS_AHEAD:
            yield jax.block_until_ready(pending.popleft())
    yield from pending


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


def divide(arrays: Sequence[Any], resources: Resources) -> Any:
    """Split a block's arrays over the devices, once, for use by many calls."""
    with jax.enable_x64(), resources.on_main_device():
        if resources.devices:
            return _put_on_devices(arrays, resources.devices, PartitionSpec(_AXIS))
        return jax.device_put(tuple(arrays))


def fetch(result: Any) -> Any:
    """Bring a kernel's result to this process as NumPy arrays."""
    return jax.tree.map(_to_host, result)


def _to_host(array: jax.Array) -> np.ndarray:
    if array.is_fully_addressable or array.is_fully_replicated:
        return np.asarray(array)
    with jax.enable_x64():
        return np.asarray(multihost_utils.process_allgather(array, tiled=True))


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
