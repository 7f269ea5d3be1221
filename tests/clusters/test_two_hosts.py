"""The driver on one host and its workers on another, through a real Grid Engine and a real ssh."""

import time

import pytest

from tests.clusters.helpers import Sweep
from tests.clusters.hosts import start_grid_engine, start_ssh, two_hosts
from tests.engine.support import COMMAND, ROOT, done, wait_for

pytestmark = pytest.mark.slow

OUTAGE_SECONDS = 75  # workers notice after 30 s, and the first that replace them give up after 30 more
OVER_SSH = ROOT / "cluster" / "over-ssh.sh"


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    with two_hosts(tmp_path_factory.mktemp("hosts")) as hosts:
        yield hosts


@pytest.fixture(scope="module")
def over_ssh(hosts, tmp_path_factory):
    head, node = hosts
    start_ssh(head, node, tmp_path_factory.mktemp("ssh"))

    def running(sweep, to="node", **variables):
        command = head.command(OVER_SSH, to, *sweep.arguments, cwd=sweep.folder)
        return sweep.running(*command, env=head.env | {"WORKERS_PER_HOST": "1"} | variables)

    return running


@pytest.fixture(scope="module")
def on_grid_engine(hosts, tmp_path_factory):
    head, node = hosts
    start_grid_engine(head, node, tmp_path_factory.mktemp("sge"))

    def running(sweep, *overrides):
        # Grid Engine gives a job none of the driver's variables.
        setup = f"cluster.setup=['export PYTHONPATH={head.env['PYTHONPATH']}']"
        arguments = ["run", *sweep.arguments, "cluster=sge", setup, *overrides]
        return sweep.running(*head.command(*COMMAND, *arguments, cwd=sweep.folder), env=head.env)

    return running


def test_grid_engines_own_reason_is_given_for_a_job_in_error(hosts, on_grid_engine, tmp_path):
    sweep = Sweep(tmp_path)
    with on_grid_engine(sweep, "cluster.directives=['-i /absent/input']") as driver:
        assert driver.wait(240) == 1
    last_words = sweep.said.partition("Jobs failed 3 times in a row")[2]
    assert "state Eqw" in last_words
    assert "/absent/input" in last_words
    assert "job_folder" not in sweep.said
    assert hosts[0].run("qstat") == ""
    assert sweep.job_folders() == []


@pytest.mark.timeout(600)
def test_sweeps_outlast_a_link_that_is_down_for_a_minute(hosts, over_ssh, on_grid_engine, tmp_path_factory):
    """Both at once, so that they wait out the same minute."""
    head, node = hosts
    sweeps = [Sweep(tmp_path_factory.mktemp(name)) for name in ("over-ssh", "on-sge")]
    one_job_of_two = ["cluster.workers=2", "cluster.workers_per_job=2", "cluster.memory=200MB"]
    with over_ssh(sweeps[0]) as first, on_grid_engine(sweeps[1], *one_job_of_two) as second:
        for sweep in sweeps:
            sweep.wait_for_progress()
        assert node.pythons()

        said_before = {sweep: len(sweep.said) for sweep in sweeps}
        node.run("ip", "link", "set", "eth0", "down")
        time.sleep(OUTAGE_SECONDS)
        for sweep in sweeps:
            wait_for(lambda sweep=sweep: "No workers for" in sweep.said[said_before[sweep] :])
            assert 0 < done(sweep.store) < 2000
        node.run("ip", "link", "set", "eth0", "up")

        for sweep in sweeps:
            sweep.gate.unlink()
        for sweep, driver in zip(sweeps, (first, second), strict=True):
            sweep.finish(driver)
        wait_for(lambda: not node.pythons() and not head.pythons() and not head.run("qstat"))
    for sweep in sweeps:
        assert sweep.job_folders() == []
    assert "Traceback" not in sweeps[1].said  # over ssh, Dask's workers add their own account of the outage


def test_the_ssh_recipe_stops_if_no_host_lets_it_in(over_ssh, tmp_path):
    sweep = Sweep(tmp_path)
    with over_ssh(sweep, to="head", WORKER_TIMEOUT="2") as driver:  # the head runs no sshd
        assert driver.wait(180) == 1
    assert "Connection refused" in sweep.said
    assert "without a worker" in sweep.said
    assert sweep.job_folders() == []
