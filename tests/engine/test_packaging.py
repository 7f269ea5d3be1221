"""The built wheel, what importing costs, and docs that must follow the code."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

import foodsweep
from tests.engine.support import PROBE, ROOT, own_process, serial


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder in which the built wheel is installed."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT], check=True
    )
    (wheel,) = folder.glob("*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert tops == {"foodsweep", f"foodsweep-{foodsweep.__version__}.dist-info"}
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "-t",
        folder / "site",
        wheel,
    ]
    subprocess.run(install, check=True)
    return folder / "site"


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_type_checker_follows_a_users_program_into_the_wheel(site, tmp_path):
    program = shutil.copy(ROOT / "tests" / "engine" / "users_program.py", tmp_path)
    environment = {**os.environ, "PYTHONPATH": str(site)}
    subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", program], cwd=tmp_path, env=environment, check=True
    )


@pytest.mark.slow
def test_a_wheel_runs_from_an_unrelated_folder(site, tmp_path):
    def run(*command):
        return subprocess.check_output(
            command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)}, text=True
        )

    assert run(sys.executable, "-c", "from foodsweep.core import catalog; print(catalog.CONF)").startswith(
        str(site)
    )
    command = site / "bin" / "foodsweep"
    small = ["~grid.mass_ratio", "model=may", "metrics=[]", "replicates=2", "cluster=serial"]
    assert "Done: 10 replicates" in run(command, "run", "quickstart", *small)
    assert "Copied" in run(command, "examples", "copied") and (tmp_path / "copied" / "pond.csv").exists()
    run(command, "report", "quickstart.zarr", "--out", "report.html")
    assert (tmp_path / "report.html").stat().st_size


def imported_by(code):
    script = f"import sys, contextlib\nwith contextlib.suppress(SystemExit):\n    {code}\nprint(*sys.modules)"
    return {
        name.partition(".")[0]
        for name in subprocess.check_output([sys.executable, "-c", script], text=True).split()
    }


def test_help_imports_nothing_heavy():
    modules = imported_by("from foodsweep.cli.main import main; main(['--help'])")
    assert not modules & {"numpy", "numba", "hydra", "dask", "xarray", "pandas", "matplotlib"}


def test_status_and_simulate_import_only_what_they_use(command, store):
    serial(store, *PROBE, "replicates=2")
    for arguments, unused in {
        ("status", store, "--verify"): {"numba", "pandas", "psutil"},
        ("simulate", "motif"): {"pyarrow", "xarray", "dask", "hydra"},
    }.items():
        finished, modules = own_process(*arguments)
        assert finished.stdout == command(*arguments)[1]
        assert not modules & unused


def test_planning_a_plain_sweep_imports_no_slow_part_of_scipy():
    script = (
        "from foodsweep.sweep.run import launch; from foodsweep.sweep.config.request import compose;"
        "from foodsweep.sweep.plan.planning import plan_sweep;"
        "import sys; plan_sweep(compose('base', [])); print(*sys.modules)"
    )
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "foodsweep.webs.generators.niche" in modules
    assert not modules & {"scipy.optimize", "scipy.special", "scipy.stats"}


def test_reading_a_cube_imports_neither_hydra_nor_numba(store):
    serial(store, *PROBE, "replicates=2")
    modules = imported_by(f"import foodsweep; foodsweep.open({str(store)!r}).foodsweep.summarize('links')")
    assert "xarray" in modules
    assert not modules & {"hydra", "omegaconf", "numba"}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))], ids=lambda p: p.name
)
def test_links_in_the_docs_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "code", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
