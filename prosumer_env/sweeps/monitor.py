"""Check that a Dask cluster can still run a sweep: it needs a scheduler, and suitable workers."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from prosumer_env.errors import InputError, warn
from prosumer_env.version import __version__

if TYPE_CHECKING:
    from distributed import Client

_RELEASE = "prosumer_env:__version__"
"""The name of the package's version, as `pkgutil.resolve_name` takes it.

That function is in the standard library, so even a machine without this package can run it.
"""
_ANSWER_S = 60


class ClusterError(InputError):
    """The cluster cannot go on, through no fault of any run."""


class ClusterMonitor:
    """Checks that the cluster at `address` is alive, has workers, and runs this release.

    A local cluster has no address, and is not checked, since this process started its workers.
    """

    def __init__(self, client: "Client", address: str | None, wait_s: float) -> None:
        self._client, self._address, self._wait_s = client, address, wait_s
        self._checked: set[str] = set()
        self._no_worker_since: float | None = None

    def check(self) -> None:
        """Raise `ClusterError` if the sweep must stop.

        It must if the scheduler has gone, if any machine lacks this release, or if there has been
        no worker for `wait_s` seconds.
        """
        if not self._address:
            return
        if self._client.status != "running":
            raise self.scheduler_gone()
        with self.reaching_the_scheduler():
            workers = set(self._client.nthreads(callback_timeout=_ANSWER_S))
            releases = self._releases(workers - self._checked)
        for who, release in releases.items():
            _require_this_release(who, release)
        self._require_a_worker(workers)

    @contextmanager
    def reaching_the_scheduler(self) -> Iterator[None]:
        """Turn a lost connection to the scheduler, within this context, into a `ClusterError`."""
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise self.scheduler_gone() from None

    def scheduler_gone(self) -> ClusterError:
        """Build the error which says that the scheduler has stopped."""
        if not self._address:
            return ClusterError("The local Dask cluster has stopped. Run the sweep again.")
        return ClusterError(
            f"The Dask scheduler at {self._address} has gone. Start it again, or leave out "
            "--scheduler to use this machine."
        )

    def _releases(self, newcomers: set[str]) -> dict[str, object]:
        """Ask each machine that is not yet checked for its release, which may come as an error."""
        client, releases = self._client, dict[str, object]()
        if "scheduler" not in self._checked:  # It unpacks each run, so it needs the package too.
            self._checked.add("scheduler")
            try:
                release = client.run_on_scheduler(resolve_name, _RELEASE)
            except (ImportError, AttributeError) as error:
                release = error
            releases[f"scheduler at {self._address}"] = release
        if newcomers:
            answers = client.run(resolve_name, _RELEASE, workers=list(newcomers), on_error="return")
            for worker, answer in answers.items():
                if not isinstance(answer, OSError):  # An OSError means that it has just left.
                    self._checked.add(worker)
                    releases[f"worker at {worker}"] = answer
        return releases

    def _require_a_worker(self, workers: set[str]) -> None:
        if workers:
            self._no_worker_since = None
            return
        trouble = "has lost all its workers" if self._checked - {"scheduler"} else "has no worker"
        state = f"The Dask scheduler at {self._address} {trouble}"
        if self._no_worker_since is None:
            self._no_worker_since = time.monotonic()
            warn(f"{state}. Waiting up to {self._wait_s:g} s for one.")
        if time.monotonic() - self._no_worker_since >= self._wait_s:
            raise ClusterError(
                f"{state}, and none came in {self._wait_s:g} s. Start one with "
                f"`dask worker {self._address}`, or raise --wait."
            )


def _require_this_release(who: str, release: object) -> None:
    if release != __version__:
        found = f"runs prosumer-env {release}"
        found = found if isinstance(release, str) else f"cannot import prosumer-env ({release})"
        raise ClusterError(
            f"The Dask {who} {found}. Install release {__version__} there, as on this machine, "
            "and restart it."
        )
