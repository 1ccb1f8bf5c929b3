"""Running work on a dask.distributed cluster.

Nothing is put on a worker but by a task that can be run again, so losing a worker loses only time.
"""

import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from typing import Any

from geoinv.messages import InputError
from geoinv.resources import Item, Outcome, limited, single_threaded_blas
from geoinv.version import __version__

_CONNECT_SECONDS = 3
_WORKER_SECONDS = 10  # to wait for a first worker, or for another after the last one was lost
_client: ContextVar[Any] = ContextVar("client", default=None)
_one_task = threading.Lock()  # not all of Numba's thread pools can be entered twice


@contextmanager
def connected(scheduler: Any) -> Iterator[None]:
    """Use a Client, or the scheduler at an address, inside the block. With None, all work is local."""
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(_connect(scheduler)) if isinstance(scheduler, str) else scheduler
            if not hasattr(client, "submit"):
                raise InputError(f"The scheduler is an address or a dask Client, not {type(client).__name__}.")
            stack.callback(_client.reset, _client.set(client))
            _check_workers(client)
        yield


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs dask.distributed. In a clone: pip install ".[cluster]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not reach a Dask scheduler at {address} ({str(error).splitlines()[0]}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def _check_workers(client: Any) -> None:
    _wait_for_a_worker(client)
    versions = client.run(lambda: import_module("geoinv.version").__version__, on_error="return")
    for worker, version in versions.items():
        if version != __version__:
            found = f"geoinv {version}" if isinstance(version, str) else "no geoinv"
            raise InputError(f"The worker at {worker} has {found}. Install geoinv {__version__} on every worker.")


def _wait_for_a_worker(client: Any) -> None:
    deadline = time.monotonic() + _WORKER_SECONDS
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise InputError(f"The scheduler has no workers. Start some with `dask worker {client.scheduler.address}`.")
        time.sleep(0.2)


def worker_count() -> int:
    """Zero without a cluster."""
    return 0 if (client := _client.get()) is None else max(len(client.nthreads()), 1)


def worker_memory() -> float:
    """The bytes that all the workers together may hold. A worker spills to disk well before its limit."""
    limits = _client.get().run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values()
    return 0.5 * sum(limit or float("inf") for limit in limits)


def on_workers(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Map a function over the cluster, or here if there is none."""
    if _client.get() is None:
        return [work(item) for item in items]
    return _gathered([_submitted(work, item) for item in items])


class Resident:
    """Objects that are built where they stay: on the workers, or here."""

    def __init__(self, builders: Sequence[Callable[[], Any]]) -> None:
        self._is_local = _client.get() is None
        self._held = [build() if self._is_local else _submitted(build) for build in builders]

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a method of each object, with that object's own arguments."""
        pairs = zip(self._held, arguments, strict=True)
        if self._is_local:
            return [_call(method, held, *own) for held, own in pairs]
        return _gathered([_submitted(partial(_call, method), held, *own) for held, own in pairs])


def _call(method: str, held: Any, *arguments: Any) -> Any:
    return getattr(held, method)(*arguments)


def _submitted(work: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would die with their worker
        return _client.get().submit(partial(_as_task, work), *arguments, key=f"geoinv-{id(work)}-{time.time_ns()}")


def _as_task(work: Callable[..., Any], *arguments: Any) -> Any:
    from distributed import get_worker

    with _one_task, limited(threads=get_worker().state.nthreads), single_threaded_blas():
        return work(*arguments)


def _gathered(futures: list[Any]) -> list[Any]:
    import distributed

    client = _client.get()
    try:
        for future in futures:
            while not future.done():
                try:
                    future.exception(timeout=2)
                except TimeoutError:
                    _wait_for_a_worker(client)
        return list(client.gather(futures))
    except distributed.KilledWorker:
        raise InputError("One task killed several workers in turn. Give each a larger --memory-limit.") from None
    except (OSError, distributed.CancelledError) as error:
        raise InputError(f"The scheduler was lost ({error}). With a new one, --resume continues.") from None
