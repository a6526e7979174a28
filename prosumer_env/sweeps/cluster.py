"""Run tasks on Dask workers, either those of an existing scheduler or new ones on this machine."""

import logging
import os
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from prosumer_env.errors import InputError
from prosumer_env.sweeps.monitor import ClusterMonitor
from prosumer_env.sweeps.task import Outcome

if TYPE_CHECKING:
    from distributed import Client, Future

_LOOPBACK = "127.0.0.1"
_THREADS = "NUMBA_NUM_THREADS"
_PRE_SPAWN = "distributed.nanny.pre-spawn-environ"
_CONNECT_S = 10
_CHECK_EVERY_S = 0.5


@dataclass(frozen=True)
class Cluster:
    """The Dask cluster on which a sweep runs.

    `scheduler` is the address of a cluster to join, which may be without a worker for `wait_s`
    seconds. If it is None, a local cluster starts with `workers` processes, by default one a core.
    """

    scheduler: str | None
    workers: int | None
    wait_s: float

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers is {self.workers}. Give 1 or more.")
        if not self.wait_s >= 0:
            raise InputError(f"--wait is {self.wait_s:g}. Give 0 seconds or more.")

    def run(
        self, tasks: Mapping[str, Callable[[], Outcome]]
    ) -> Generator[tuple[str, Outcome], None, None]:
        """Run the tasks, and yield the key and the outcome of each as it finishes.

        Dask reruns the tasks of a worker that is lost. If the whole cluster can no longer work,
        this raises `ClusterError`.
        """
        if not tasks:
            return
        with ExitStack() as stack:
            stack.enter_context(_without_dasks_logs())
            client = self._join() if self.scheduler else self._start(stack, len(tasks))
            stack.callback(_leave, client)
            monitor = ClusterMonitor(client, self.scheduler, self.wait_s)
            monitor.check()
            arrivals: SimpleQueue[Future[Outcome]] = SimpleQueue()
            with monitor.reaching_the_scheduler(), warnings.catch_warnings():
                # A run carries its scenario's files, and a user can do nothing about their size.
                warnings.filterwarnings("ignore", "Sending large graph")
                keys = {client.submit(task, pure=False): key for key, task in tasks.items()}
            for future in keys:
                future.add_done_callback(arrivals.put)
            while keys:
                try:
                    future = arrivals.get(timeout=_CHECK_EVERY_S)
                except Empty:
                    monitor.check()
                    continue
                if future.cancelled():  # Dask cancels every run when it loses the scheduler.
                    raise monitor.scheduler_gone()
                outcome = _outcome_of(future)
                monitor.check()  # The run may have come from a worker that has only just joined.
                yield keys.pop(future), outcome
                future.release()

    def _join(self) -> "Client":
        from distributed import Client

        try:
            return Client(self.scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {self.scheduler}. Check the address, or leave out "
                "--scheduler to use this machine."
            ) from None

    def _start(self, stack: ExitStack, tasks: int) -> "Client":
        import dask.config
        from distributed import Client, LocalCluster

        cores = usable_cores()
        workers = min(self.workers or cores, tasks)
        # A worker imports the user's script, and with it Numba, before it takes Dask's `env`.
        variables = dask.config.get(_PRE_SPAWN) | {_THREADS: max(1, cores // workers)}
        names = [*variables, "PYTHONHASHSEED", "DASK_PARENT", "__DASK_PARENT_PID"]
        stack.enter_context(_restoring(names))  # Dask sets them here for each worker it restarts.
        with _restoring(names), dask.config.set({_PRE_SPAWN: variables}):
            os.environ.pop(_THREADS, None)  # It would win, and it is the limit for all of them.
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,
                silence_logs=logging.CRITICAL,
            )
        return Client(stack.enter_context(cluster), set_as_default=False)


def usable_cores() -> int:
    """Count the cores that CPU affinity, a container's quota and `NUMBA_NUM_THREADS` allow."""
    from dask.system import cpu_count

    cores, wanted = int(cpu_count()), os.environ.get(_THREADS, "").strip()
    return max(1, min(cores, int(wanted))) if wanted.isdecimal() else cores


def _outcome_of(future: "Future[Outcome]") -> Outcome:
    try:
        return future.result()
    except Exception as error:  # The run killed each worker that tried it, or was lost.
        return Outcome.of(error)


def _leave(client: "Client") -> None:
    with suppress(OSError):  # The scheduler has gone.
        client.close(timeout=_CONNECT_S)


@contextmanager
def _restoring(variables: list[str]) -> Iterator[None]:
    """Restore these environment variables on leaving the context."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    try:
        yield
    finally:
        for name in set(variables) - set(before):
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def _without_dasks_logs() -> Iterator[None]:
    """Silence Dask's tracebacks of broken connections, which `ClusterMonitor` reports better."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
