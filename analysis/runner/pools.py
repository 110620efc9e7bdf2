"""Where jobs run: in threads of this machine or of a Dask cluster, each of which drives one loky process.

A run has its process to itself, so a crash or a time limit costs that run alone, and no GIL is shared.
"""

import multiprocessing
import os
import re
import signal
import sys
import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

import netsim
from analysis.runner import worker
from analysis.runner.records import Outcome
from analysis.runner.worker import Job
from netsim.errors import missing_extra

MAX_JOBS = 1024
_CONNECT_S = 5.0
_IDLE_S = 60.0  # an idle process ends after this long, so a killed client leaves none on a cluster
_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")
_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in _LIBRARIES} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
    "PYTHONSAFEPATH": "1",  # a user's files in the working folder hide no module
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # a worker that grows has loaded a policy, and is not to be renewed
}
_lock = threading.Lock()
# This machine's worker processes, by pool and then by thread. None marks a pool that has been closed.
_processes: dict[str, dict[int, "_Process"] | None] = {}

Pool = Callable[[Mapping[str, Job]], Iterator[tuple[str, Outcome]]]  # each key and outcome, as it finishes


@contextmanager
def pool(jobs: int | None, dask: Any, warm_up: Callable[[], None]) -> Iterator[Pool]:
    """Yields a function that runs jobs. However the block ends, none of its worker processes is left.

    `warm_up` is called before several workers start on this machine, which would else all compile the same.
    """
    import loky

    if jobs is not None and (type(jobs) is not int or not 1 <= jobs <= MAX_JOBS):
        raise netsim.InputError(f"jobs is {jobs!r}. Give a whole number from 1 to {MAX_JOBS:,}.")
    pool_id = uuid.uuid4().hex
    with ExitStack() as stack:
        if dask is None:
            threads = jobs or loky.cpu_count()
            executor = stack.enter_context(ThreadPoolExecutor(threads))
            stack.callback(_close, pool_id)

            def run_here(batch: Mapping[str, Job]) -> Iterator[tuple[str, Outcome]]:
                if min(threads, len(batch)) > 1:
                    warm_up()
                return _outcomes(executor, lambda: threads, pool_id, batch)

            yield run_here
            return
        client = _client(dask, stack)
        try:
            yield partial(
                _outcomes, client.get_executor(pure=False), partial(_most_submitted, client, jobs), pool_id
            )
        finally:
            with suppress(Exception):  # with no scheduler to ask, the processes end by themselves
                if client.status == "running":
                    client.run(_close, pool_id, on_error="ignore", callback_timeout=_CONNECT_S)


def _outcomes(
    executor: Executor, most_submitted: Callable[[], int], pool_id: str, jobs: Mapping[str, Job]
) -> Iterator[tuple[str, Outcome]]:
    waiting, left = iter(jobs), len(jobs)
    running: dict[Future[Outcome], str] = {}
    while left:
        for key in islice(waiting, max(most_submitted() - len(running), 0)):
            try:
                running[executor.submit(_run_job, pool_id, jobs[key])] = key
            except Exception as error:  # the scheduler has gone
                left -= 1
                yield key, _unfinished(error)
        for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _unfinished(error)
            left -= 1
            yield running.pop(future), outcome


def _unfinished(error: Exception) -> Outcome:
    return {"error": f"No worker could finish the run. {error!r}"}


def _client(dask: Any, stack: ExitStack) -> Any:
    try:
        import distributed
    except ImportError:
        raise netsim.InputError(missing_extra("Dask's distributed", "dask")) from None
    try:
        if isinstance(dask, str) and dask.strip():
            dask = stack.enter_context(distributed.Client(dask, timeout=_CONNECT_S, set_as_default=False))
    except (OSError, ValueError) as error:
        raise netsim.InputError(
            f"No Dask scheduler answers at {dask} ({error}). Check the address, which has the form "
            "tcp://HOST:PORT, and that `dask scheduler` runs there."
        ) from None
    if not isinstance(dask, distributed.Client) or dask.status != "running":
        raise netsim.InputError(f"dask is {dask!r}. Give a scheduler's address or a connected Client.")
    if not dask.nthreads():
        message = "The Dask scheduler has no workers. Waiting for one: start it with `dask worker`."
        warnings.warn(message, netsim.NetsimWarning, stacklevel=2)
    return dask


def _most_submitted(client: Any, jobs: int | None) -> int:
    """How many jobs to have submitted: twice the cluster's threads of the moment, as workers come and go."""
    with suppress(OSError):
        if client.status == "running":
            return min(max(2 * int(sum(client.nthreads().values())), 1), jobs or sys.maxsize)
    return MAX_JOBS  # with no scheduler, they all fail at once


class _Process:
    """One worker process, with a temporary folder of its own."""

    def __init__(self) -> None:
        import loky

        multiprocessing.current_process().daemon = (
            False  # Dask's workers are daemons, which may have no child
        )
        self._folder = tempfile.TemporaryDirectory(prefix="netsim-worker-", ignore_cleanup_errors=True)
        ignore_ctrl_c = signal.SIGINT, signal.SIG_IGN  # Ctrl-C is for the client to handle
        self._executor = loky.ProcessPoolExecutor(
            1, timeout=_IDLE_S, env=_ENVIRONMENT, initializer=signal.signal, initargs=ignore_ctrl_c
        )

    def run(self, job: Job) -> Outcome:
        home = os.getpid(), self._folder.name
        self._executor.submit(worker.prepare, *home).result()  # starting is no part of the time limit
        return dict(self._executor.submit(worker.run, job, *home).result(job.time_limit_s))

    def end(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._folder.cleanup()


def _run_job(pool_id: str, job: Job) -> Outcome:
    thread = threading.get_ident()
    with _lock:
        if (by_thread := _processes.setdefault(pool_id, {})) is None:
            return {"error": "The work was stopped."}
        process = by_thread[thread] = by_thread.get(thread) or _Process()
    try:
        return process.run(job)
    except TimeoutError:
        cause = f"The run was stopped at its time limit of {job.time_limit_s:g} s."
    except BrokenExecutor as error:
        how = re.findall(r"\{(\w+)\((-?\d+)\)\}", str(error))  # loky writes {EXIT(7)} or {SIGKILL(-9)}
        ends = (f", with exit code {code}" if name == "EXIT" else f", killed by {name}" for name, code in how)
        cause = f"The worker process died in this run{''.join(ends)}."
        if "SIGKILL" in cause:
            cause += " The machine may have run out of memory: try fewer jobs."
    with _lock:
        if by_thread.pop(thread, None):
            process.end()
    return {"error": cause}


def _close(pool_id: str) -> None:
    """End this pool's processes on this machine, in the middle of their runs too."""
    with _lock:
        by_thread, _processes[pool_id] = _processes.get(pool_id) or {}, None
        while by_thread:
            by_thread.popitem()[1].end()
