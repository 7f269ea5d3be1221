"""Dask's dashboard, which is served on request and to this machine alone."""

import http.client
import re
import sys

import pytest

import foodsweep
from tests.clusters.helpers import Sweep
from tests.engine.support import PROBE, listening, wait_for


def status_of(port, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.slow
def test_the_dashboard_is_served_on_loopback_to_its_own_page(tmp_path):
    pytest.importorskip("bokeh")
    sweep = Sweep(tmp_path, replicates=600)
    with sweep.driving("cluster.workers=1", "cluster.dashboard=true") as driver:
        port = int(wait_for(lambda: re.search(r"http://127\.0\.0\.1:(\d+)/status", sweep.said))[1])
        assert {address.ip for address in listening(driver.pid)} == {"127.0.0.1"}
        assert status_of(port, "/status") == status_of(port, "/statics/css/base.css") == 200
        upgrade = {"Connection": "Upgrade", "Upgrade": "websocket"}
        assert status_of(port, "/status/ws", Origin="http://elsewhere.example", **upgrade) == 403
        assert status_of(port, "/status/ws", Origin=f"http://localhost:{port}", **upgrade) != 403
        sweep.finish(driver)


@pytest.mark.parametrize("cluster", ["local", "slurm"])
def test_a_missing_extra_is_named_before_any_write(tmp_path, monkeypatch, cluster):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(foodsweep.InputError, match="extra 'dashboard'"):
        foodsweep.run("base", [*PROBE, f"cluster={cluster}", "cluster.dashboard=true"], out=tmp_path / "cube")
    assert list(tmp_path.iterdir()) == []
