"""Running scenarios on Dask's workers."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from prosumer_env.errors import InputError, exit_status
from prosumer_env.jobs import simulate
from prosumer_env.results.netcdf import to_netcdf
from prosumer_env.scenarios.fields import Scenario

_LOOPBACK = "127.0.0.1"
_PATIENCE_S = 10


@dataclass(frozen=True)
class Outcome:
    """A run's summary and file, or the reason that it has none."""

    summary: dict[str, Any] = field(default_factory=dict)
    netcdf: bytes = b""
    error: str = ""
    status: int = 0

    @classmethod
    def of(cls, error: BaseException) -> "Outcome":
        return cls(error=str(error) or type(error).__name__, status=exit_status(error))


def run_one(scenario: Scenario, with_file: bool) -> Outcome:
    """Runs on a worker. The scenario carries its files' contents, so no disk is shared."""
    try:
        result = simulate(scenario)
    except Exception as error:
        return Outcome.of(error)
    return Outcome(result.summary, to_netcdf(result) if with_file else b"")


def run_all(
    scenarios: Mapping[str, Scenario], scheduler: str | None, workers: int | None, with_files: bool
) -> Iterator[tuple[str, Outcome]]:
    """Each scenario's outcome under its key, as it arrives. Dask reruns a lost worker's work."""
    from distributed import as_completed

    with ExitStack() as stack:
        client = _connect(stack, scheduler, min(workers or os.cpu_count() or 1, len(scenarios)))
        keys = {
            client.submit(run_one, scenario, with_files, pure=False): key
            for key, scenario in scenarios.items()
        }
        for future in as_completed(list(keys), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # The run killed each worker that tried it, or was lost.
                outcome = Outcome.of(error)
            yield keys.pop(future), outcome
            future.release()


def _connect(stack: ExitStack, scheduler: str | None, workers: int) -> Any:
    from distributed import Client, LocalCluster

    if scheduler:
        try:
            return stack.enter_context(Client(scheduler, timeout=_PATIENCE_S, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {scheduler}. Check the address, or leave out "
                "--scheduler to use this machine."
            ) from None
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        env={"NUMBA_NUM_THREADS": str(max(1, (os.cpu_count() or 1) // workers))},
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
