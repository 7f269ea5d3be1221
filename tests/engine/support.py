"""Running the real command, and comparing what it stored."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import xarray as xr

import foodsweep
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.status import read_status

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "foodsweep"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, [ROOT, ROOT / "engine"]))}

# A sweep on a cheap static model with few variables, for tests of the engine alone.
PROBE = ["model._target_=tests.engine.probes.Probe", "metrics=[reactivity]", "web.richness=6"]
MOST_RECHECKED = 8  # stored replicates that a run computes again before it goes on


def cli(*arguments, **options):
    options = {"env": ENVIRONMENT, "capture_output": True, "text": True, "timeout": 240, **options}
    return subprocess.run([*COMMAND, *map(str, arguments)], **options)


def own_process(*arguments):
    """The command as it ends, and the modules that it has imported."""
    script = "import sys; from foodsweep.cli.main import main; assert main() == 0;"
    script += "print('\\0', *sys.modules)"
    command = [sys.executable, "-c", script, *map(str, arguments)]
    finished = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    finished.stdout, _, modules = finished.stdout.partition("\0")
    return finished, set(modules.split())


@contextmanager
def background(*command, **options):
    """A process in a group of its own, which is killed with all its children at the end."""
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen(list(map(str, command)), text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def started(*arguments, **options):
    return background(*COMMAND, *arguments, **options)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def done(store):
    try:
        return read_status(Store.open(store)).done
    except foodsweep.InputError:
        return 0


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening(pid):
    with suppress(psutil.NoSuchProcess):
        return [each.laddr for each in psutil.Process(pid).net_connections() if each.status == "LISTEN"]
    return []


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def serial(out, *overrides, sweep="base"):
    return foodsweep.run(sweep, [*overrides, "cluster=serial"], out=out).load()


def assert_same_cube(one, other):
    """Every value, label and description is equal; the record of how it was run may differ."""
    one, other = (cube if isinstance(cube, xr.Dataset) else foodsweep.open(cube) for cube in (one, other))
    one, other = one.copy(), other.copy()
    one.attrs = other.attrs = {}
    xr.testing.assert_identical(one, other)


def files_of(store):
    return {path.relative_to(store): path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


def edit_record(store, name, change):
    root = json.loads((store / "zarr.json").read_text())
    record = json.loads(root["attributes"][name])
    change(record)
    root["attributes"][name] = json.dumps(record)
    (store / "zarr.json").write_text(json.dumps(root))
