"""Running work on a dask.distributed cluster.

Nothing is put on a worker but by a task that can be run again, so losing a worker loses only time. So does a worker
that Dask pauses at its memory limit, as long as the others can do its work.
"""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Coroutine, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any

from geoinv import library_warnings
from geoinv.messages import InputError
from geoinv.resources import gigabytes, limited
from geoinv.threads import Item, Outcome, single_threaded_blas
from geoinv.version import __version__

_MORE_ROOM = "Give each worker a larger --memory-limit, or start more workers."

_CONNECT_SECONDS = 3
_WORKER_SECONDS = 10  # to wait for a first worker, or for another in place of one that was lost
_POLL_SECONDS = 0.5  # between looks at the workers while a task is awaited, which is as often as they report
_BRIEF_PAUSE_SECONDS = 5  # a worker that stays paused for longer gives its work to the others
_LONGEST_PAUSE_SECONDS = 20  # if there are no others. A worker may need so long to write its data to disk
_MOST_ATTEMPTS = 4  # at work whose worker dies or pauses each time; Dask allows a task as many

# Dask's defaults: a worker writes its data to disk once they take 60 % of its limit, or its whole process 70 %.
_SHARE_FOR_DATA = 0.5
_SHARE_FOR_PROCESS = 0.7
_IDLE_WORKER_BYTES = 3.5e8  # Python, the libraries and the compiled kernels take 0.3 GB, and a product needs some

_client: ContextVar[Any] = ContextVar("client", default=None)
_one_task = threading.Lock()  # since each task takes all of its worker's threads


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


@contextmanager
def only_if(is_wanted: bool) -> Iterator[None]:
    """Do the work inside the block here, unless the cluster `is_wanted`."""
    token = _client.set(_client.get() if is_wanted else None)
    try:
        yield
    finally:
        _client.reset(token)


def _check_workers(client: Any) -> None:
    _running_workers()
    versions = client.run(lambda: import_module("geoinv.version").__version__, on_error="return")
    for worker, version in versions.items():
        if version != __version__:
            found = f"geoinv {version}" if isinstance(version, str) else "no geoinv"
            raise InputError(f"The worker at {worker} has {found}. Install geoinv {__version__} on every worker.")


def _all_workers() -> dict[str, dict[str, Any]]:
    """Return what the scheduler knows of each worker, by its address. `scheduler_info` would list only the first."""
    client = _client.get()
    with _explaining_failures():
        return dict(client.sync(client.scheduler.identity)["workers"])


def _is_stalled(worker: dict[str, Any]) -> bool:
    """A paused worker starts no task. But it finishes those that it has begun, which may free its memory."""
    return worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")


def _running_workers(wanted: int = 1) -> dict[str, dict[str, Any]]:
    """Return the workers that take tasks. Wait a while if there are fewer than are `wanted`, and fail if none come."""
    started = stalled_since = time.monotonic()
    while True:
        workers, now = _all_workers(), time.monotonic()
        running = {address: worker for address, worker in sorted(workers.items()) if worker["status"] == "running"}
        paused = [worker for worker in workers.values() if worker["status"] == "paused"]
        is_late = now - started > _WORKER_SECONDS
        if running and (len(running) >= wanted or is_late):
            return running
        if is_late and not paused:
            address = _client.get().scheduler.address
            raise InputError(f"The scheduler has no workers. Start some with `dask worker {address}`.")
        if running or not paused or not all(map(_is_stalled, paused)):
            stalled_since = now
        if now - stalled_since > _LONGEST_PAUSE_SECONDS:
            limit = gigabytes(paused[0]["memory_limit"] or 0)
            raise InputError(f"Every worker has paused at its memory limit, of {limit} GB, and stays so. {_MORE_ROOM}")
        time.sleep(_POLL_SECONDS)


def worker_count() -> int:
    """The number of workers that take tasks. Zero without a cluster."""
    if _client.get() is None:
        return 0
    return max(sum(worker["status"] == "running" for worker in _all_workers().values()), 1)


def worker_memory() -> float:
    """The bytes that all the workers together may hold. They get equal shares, so the smallest decides."""
    limits = [worker["memory_limit"] or float("inf") for worker in _running_workers().values()]
    room = min(_SHARE_FOR_DATA * min(limits), _SHARE_FOR_PROCESS * min(limits) - _IDLE_WORKER_BYTES)
    return len(limits) * max(room, 0)


def shortage(needed: float) -> str:
    """Say that the workers cannot hold an operator of so many bytes, and what to do."""
    room = gigabytes(worker_memory())
    return f"The operator takes {gigabytes(needed)} GB, and the workers have room for {room} GB. {_MORE_ROOM}"


def on_workers(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Map a function over the cluster, or here if there is none."""
    client = _client.get()
    if client is None:
        return [work(item) for item in items]
    futures = [_submitted(work, item) for item in items]

    def places() -> list[str | None]:
        worker_of = {key: worker for worker, keys in client.processing().items() for key in keys}
        return [worker_of.get(future.key) for future in futures]

    while True:
        try:
            return _gathered(futures, lambda: set(filter(None, places())))
        except _Stuck as stuck:  # Dask moves the tasks of a dead worker, but leaves those of a paused one waiting
            for number, place in enumerate(places()):
                if place in stuck.workers:
                    futures[number] = _submitted(work, items[number])


class Resident:
    """Objects that are built where they stay: on the workers, which take them in turn, or here.

    Each task is tied to the worker that holds its objects. Left to itself, Dask would take them for small, and copy
    them to any idle worker, until every worker held them all.
    """

    def __init__(self, builders: Sequence[Callable[[], Any]]) -> None:
        self._builders = builders
        self._is_local = _client.get() is None
        if self._is_local:
            self._held = [build() for build in builders]
        else:
            self._held = [None] * len(builders)
            self._homes = [""] * len(builders)
            self._build_missing(list(_running_workers()))

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a method of each object, with that object's own arguments."""
        if self._is_local:
            return _call_each(method, arguments, *self._held)
        for _ in range(_MOST_ATTEMPTS):
            try:
                return self._call_on_workers(method, arguments)
            except _Stuck as stuck:
                # Dask starts a new worker in place of one that died, and the others may have no room for its share.
                n_alive = len(_all_workers().keys() & stuck.workers)
                self._build_missing(list(_running_workers(wanted=len(set(self._homes)) - n_alive)))
        raise InputError(f"One worker after another died, or paused at its memory limit. {_MORE_ROOM}")

    def _build_missing(self, workers: list[str]) -> None:
        """Build each object that is on none of these workers, on the one that holds the fewest."""
        for number, build in enumerate(self._builders):
            if self._homes[number] not in workers:
                self._homes[number] = min(workers, key=Counter(self._homes).__getitem__)
                self._held[number] = _submitted(build, worker=self._homes[number])

    def _call_on_workers(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Each task costs the scheduler and the client some milliseconds, so a worker gets one for all its objects."""
        shares: dict[str, list[int]] = {}
        for number, home in enumerate(self._homes):
            shares.setdefault(home, []).append(number)

        async def submit() -> dict[str, Any]:
            futures = {}
            for home, share in shares.items():
                work = partial(_call_each, method, [arguments[number] for number in share])
                futures[home] = _submitted(work, *(self._held[number] for number in share), worker=home)
            return futures

        # From the client's own thread the tasks leave in one message. A second message would be held back for 10 ms.
        futures = _in_clients_thread(submit()).result()
        answers = _gathered(list(futures.values()), lambda: [home for home in shares if not futures[home].done()])
        by_number = dict(zip(chain(*shares.values()), chain(*answers), strict=True))
        return [by_number[number] for number in range(len(arguments))]


def _call_each(method: str, arguments: Sequence[tuple[Any, ...]], *objects: Any) -> list[Any]:
    return [getattr(each, method)(*own) for each, own in zip(objects, arguments, strict=True)]


def _submitted(work: Callable[..., Any], *arguments: Any, worker: str | None = None) -> Any:
    # Dask takes tasks with one key for one task, so the key must not come from a clock, which may be coarse.
    key = f"geoinv-{uuid.uuid4().hex}"
    with library_warnings.ignored(UserWarning, "Sending large graph"):  # scattered data would die with their worker
        return _client.get().submit(partial(_as_task, work), *arguments, key=key, workers=worker)


def _as_task(work: Callable[..., Any], *arguments: Any) -> Any:
    from distributed import get_worker

    with _one_task, limited(threads=get_worker().state.nthreads), single_threaded_blas():
        return work(*arguments)


def _in_clients_thread(work: Coroutine[Any, Any, Outcome]) -> Future[Outcome]:
    import asyncio

    return asyncio.run_coroutine_threadsafe(work, _client.get().loop.asyncio_loop)


class _Stuck(Exception):
    """Tasks wait for these workers, which are gone or stay paused."""

    def __init__(self, workers: set[str]) -> None:
        super().__init__()
        self.workers = workers


def _gathered(futures: list[Any], awaited: Callable[[], Collection[str]]) -> list[Any]:
    """Return the tasks' results, and meanwhile watch the workers that are still `awaited`."""

    async def gather() -> list[Any]:
        return list(await _client.get().gather(futures, asynchronous=True))

    results = _in_clients_thread(gather())
    stalled_since: dict[str, float] = {}
    try:
        with _explaining_failures():
            while not wait([results], _POLL_SECONDS).done:
                workers, now = _all_workers(), time.monotonic()
                stalled = [address for address, worker in workers.items() if _is_stalled(worker)]
                if len(stalled) == len(workers) and not all(future.done() for future in futures):
                    _running_workers()  # which waits for one, or fails
                    stalled_since = {}
                    continue
                stalled_since = {address: stalled_since.get(address, now) for address in stalled}
                able = {address for address in workers if now - stalled_since.get(address, now) < _BRIEF_PAUSE_SECONDS}
                if stuck := set(awaited()) - able:
                    raise _Stuck(stuck)
            return results.result()
    finally:
        results.cancel()


@contextmanager
def _explaining_failures() -> Iterator[None]:
    import distributed

    try:
        yield
    except distributed.KilledWorker:
        raise InputError(f"One task killed several workers in turn. {_MORE_ROOM}") from None
    except (OSError, distributed.CancelledError) as error:
        raise InputError(f"The scheduler was lost ({error}). With a new one, --resume continues.") from None
