"""Stores that earlier releases wrote. Neither a fixture nor its expectations may ever change."""

import shutil

import numpy as np
import pytest

import foodsweep
from foodsweep.version import FORMAT_VERSION
from tests.engine.support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
NAN = np.nan


def test_every_format_has_a_fixture():
    assert {path.name for path in FIXTURES.glob("*.zarr")} == {
        f"format-{n + 1}.zarr" for n in range(FORMAT_VERSION)
    }


@pytest.fixture
def first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # away from the file that its empirical web came from
    return shutil.copytree(FIXTURES / "format-1.zarr", tmp_path / "old.zarr")


def test_format_1_opens_whole(command, first):
    cube = foodsweep.open(first).load()
    assert dict(cube.sizes) == {"web": 2, "mass_ratio": 2, "replicate": 3, "loop_length": 6}
    assert cube.web.values.tolist() == ["niche", "file"]
    assert len(cube.data_vars) == 17
    assert cube.outcome.values.tolist() == [[[1, 1, 1], [1, 1, 0]], [[1, 1, 1], [1, 0, 0]]]
    np.testing.assert_array_equal(cube.links, [[[7, 8, 6], [7, 8, NAN]], [[17, 17, 17], [17, NAN, NAN]]])
    assert cube.leading_real.values[0, 0, 0] == -0.043632090091986125
    assert cube.loop_sum.values[0, 0, 2, 0] == -0.5968998209314901
    assert command("status", first, "--verify")[0] == 0


@pytest.mark.parametrize("overrides", [[], ["replicates=4", "grid.mass_ratio=[1.5,3,10]"]])
def test_format_1_resumes_and_grows(command, first, overrides):
    before = foodsweep.open(first).load()
    after = foodsweep.resume(first, overrides, accept_new_numerics=True).load()
    assert set(after.data_vars) == set(before.data_vars)
    assert command("status", first, "--verify")[0] == 0
    assert after.outcome.isin([1, 2, 3, 4]).all()
    kept = after.sel(mass_ratio=before.mass_ratio, replicate=before.replicate).where(before.outcome > 0)
    for name in before.data_vars:
        np.testing.assert_array_equal(kept[name], before[name].where(before.outcome > 0), err_msg=name)
    # The pending replicate gets the web that its finished twin in the paired cell has.
    assert after.links.sel(web="niche", mass_ratio=10, replicate=2) == 6
