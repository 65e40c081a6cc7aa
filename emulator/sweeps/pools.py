"""Where a sweep's runs happen: local processes, or a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from topologies.errors import InputError

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


def _start_worker(parent: int) -> None:
    """The parent decides what Ctrl-C means, and a worker must not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _LocalPool(Executor):
    """Each worker is a pool of its own, so a process that dies fails its own run and no other."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._processes: dict[int, Any] = {}  # by thread
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return self._threads.submit(self._in_process, function, *arguments, **named)

    def _in_process(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        import loky  # unlike multiprocessing, it does not run the caller's script again

        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                return None
            if thread not in self._processes:
                self._processes[thread] = loky.ProcessPoolExecutor(
                    1, initializer=_start_worker, initargs=(os.getpid(),)
                )
            future = self._processes[thread].submit(function, *arguments, **named)
        try:
            return future.result()
        except loky.BrokenProcessPool:
            with self._lock:
                del self._processes[thread]
            raise

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed, processes = True, list(self._processes.values())
        for process in processes:
            process.shutdown(kill_workers=cancel_futures)
        self._threads.shutdown(cancel_futures=True)


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield client.get_executor(pure=False)
        return
    import loky

    pool, finished = _LocalPool(workers or loky.cpu_count()), False
    try:
        yield pool
        finished = True
    finally:
        pool.shutdown(cancel_futures=not finished)


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: in the source folder, run pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: cannot connect: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(
            f"--scheduler {scheduler}: no worker joined; start one with dask worker {scheduler}"
        ) from None
    return client
