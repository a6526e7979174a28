"""One run of a sweep, as a worker does it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from prosumer_env.errors import exit_status
from prosumer_env.findings import Summary
from prosumer_env.jobs import Result, compare, simulate, solve
from prosumer_env.results.netcdf import to_netcdf
from prosumer_env.scenarios.fields import Scenario

JOBS: dict[str, Callable[[Scenario], Result]] = {
    "solve": solve,
    "simulate": simulate,
    "compare": compare,
}


@dataclass(frozen=True)
class Outcome:
    """A run's summary and file, or the reason that it has none."""

    summary: Summary = field(default_factory=dict)
    netcdf: bytes = b""
    error: str = ""
    status: int = 0

    @classmethod
    def of(cls, error: BaseException) -> "Outcome":
        return cls(error=str(error) or type(error).__name__, status=exit_status(error))


def run_one(job: str, scenario: Scenario, with_file: bool) -> Outcome:
    """The scenario carries its files' contents, so no disk is shared."""
    try:
        result = JOBS[job](scenario)
    except Exception as error:
        return Outcome.of(error)
    return Outcome(result.summary, to_netcdf(result) if with_file else b"")
