"""Save each finished run of a sweep, so that the same sweep can skip it next time."""

from collections.abc import Iterable, Mapping

from prosumer_env.errors import InputError, count_of
from prosumer_env.findings import RESULTS_AS_OF, Findings, Record
from prosumer_env.jobs.earlier_releases import EARLIER_MARKS, check_release, fingerprint_as_of
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import RUNS_NAME, OutputFolder
from prosumer_env.results.netcdf import read_record
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.sweeps.plan import key_of, unseeded
from prosumer_env.sweeps.task import Job, Outcome


class SavedRuns:
    """The subfolder `runs` of a sweep's output folder, with a netCDF file for each finished run.

    Unless `force` is set, it raises `InputError` if the output folder holds another job's work.
    """

    def __init__(self, folder: OutputFolder, job: Job, base: Scenario, force: bool) -> None:
        if folder.checkpoint_path.exists() and not force:
            raise InputError(
                f"{folder.path} holds an unfinished simulation. Choose another folder, or add "
                "--force to drop it."
            )

        def is_own(saved: Record) -> bool:
            # A sweep resumed from an earlier release has that release's mark, and today's identity.
            fingerprints = base.fingerprint(), fingerprint_as_of(base, saved._as_of)
            return saved._identity in map(job.identity, fingerprints)

        folder.require_same_job(is_own)
        self._path, self._job = folder.path / RUNS_NAME, job
        self._path.mkdir(exist_ok=True)

    def outcomes(self, scenarios: Mapping[str, Scenario]) -> dict[str, Outcome]:
        """Load the outcomes of those `scenarios` whose runs are saved, by each run's key."""
        held, found = {path.stem for path in self._path.glob("*.nc")}, {}
        for key, scenario in scenarios.items() if held else ():
            names = [self._key_as_of(scenario, mark) for mark in EARLIER_MARKS if key not in held]
            for name in held & {key, *names}:
                record = read_record(self._path / f"{name}.nc")
                if name == key or name == self._key_as_of(scenario, record._as_of):
                    found[key] = Outcome(record.summary, key=name, as_of=record._as_of)
        return found

    def check_releases(self, outcomes: Iterable[Outcome]) -> Findings:
        """Warn if any saved run is from an earlier release, and return findings that say so."""
        others = {outcome.as_of for outcome in outcomes} - {RESULTS_AS_OF}
        return check_release(self._path, min(others, default=RESULTS_AS_OF))

    def save(self, key: str, netcdf: bytes) -> None:
        write_together({self._path / f"{key}.nc": netcdf})

    def hint(self, outcomes: Iterable[Outcome]) -> str:
        """Say how many finished runs are saved, for the error message of a sweep that stops."""
        finished = sum(not outcome.error for outcome in outcomes)
        runs = count_of(finished, "finished run")
        return f" {self._path} keeps {runs}, which the same sweep will skip." if finished else ""

    def _key_as_of(self, scenario: Scenario, as_of: str) -> str:
        """Return the key under which the release with this mark would have saved this run."""
        return key_of(self._job, fingerprint_as_of(unseeded(scenario), as_of), scenario.seed)
