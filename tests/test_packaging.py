import os
import shutil
import subprocess
import sys
import zipfile

from support import ROOT

SOURCES = {
    "prosumer_env": ROOT,
    "prosumer_grids": ROOT / "grids",
    "prosumer_agents": ROOT / "agents",
}


def test_a_wheel_from_the_source_archive_holds_every_file_and_runs_without_the_extras(tmp_path):
    checkout, site = tmp_path / "checkout", tmp_path / "site"
    shutil.copytree(
        ROOT,
        checkout,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "runs", "site", "*.egg-info"),
    )
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, checkout]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(site)
    assert packed == {
        path.relative_to(parent).as_posix()
        for package, parent in SOURCES.items()
        for path in (parent / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    for extra in ("torch", "stable_baselines3", "distributed", "cvxpy"):
        (site / f"{extra}.py").write_text("raise ImportError")
    script = (
        "import prosumer_env, sys; assert prosumer_env.__file__.startswith(sys.argv[1]);"
        "print(prosumer_env.solve('gb-storage', out='out').converged)"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    run = subprocess.run(
        [sys.executable, "-c", script, site],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.stdout == "True\n", run.stderr
