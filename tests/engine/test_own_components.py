"""The examples of docs/how-to/extending.md, run as written; and what a store does with code that it names."""

import re
import subprocess
import sys

import numpy as np
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

import foodsweep
from foodsweep.sweep.user_code import fingerprint
from tests.engine.support import ROOT, assert_same_cube, cli, edit_record, files_of, free_port

PAGE = (ROOT / "docs" / "how-to" / "extending.md").read_text()
EXAMPLES = {
    name: text for text, name in re.findall(r"```(?:python|yaml)\n(# (\w+\.\w+)\n.*?)```", PAGE, re.S)
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in EXAMPLES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    forget_examples()


def forget_examples():
    for name in EXAMPLES:
        sys.modules.pop(name.removesuffix(".py"), None)


def test_each_example_is_short():
    assert len(EXAMPLES) == 8
    assert max(text.count("\n") for text in EXAMPLES.values()) < 30


@pytest.mark.slow
def test_the_yaml_example_runs_on_workers_from_another_folder(folder, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    finished = cli("run", folder / "own.yaml", cwd=elsewhere)
    assert finished.returncode == 0, finished.stderr
    cube = foodsweep.open(elsewhere / "own.zarr").load()
    assert (cube.outcome != foodsweep.Outcome.FAILED).all()
    assert cube.incoherence.sel(layers=2).max() < 1e-14
    assert ((cube.dominance >= 1 / cube.survivors - 1e-12) & (cube.dominance <= 1)).all()
    assert_same_cube(foodsweep.run("own.yaml", ["cluster=serial"]), cube)


@pytest.mark.slow
def test_the_python_example(folder):
    printed = subprocess.check_output([sys.executable, "script.py"], text=True)
    assert printed == "[-0.5 -1. ]\n"  # an antisymmetric matrix, shifted by the damping


@pytest.mark.slow
def test_the_equation_and_null_model_examples(folder):
    overrides = ["model._target_=ivlev.Ivlev", "null_model._target_=transposed.Transposed", "web.richness=8"]
    cube = foodsweep.run("base", [*overrides, "replicates=6", "cluster=serial"]).load()
    assert (cube.outcome == foodsweep.Outcome.STEADY).sum() >= 4
    np.testing.assert_allclose(cube.leading_real, cube.original_leading_real, rtol=1e-9)


@pytest.mark.slow
def test_a_notebooks_classes_reach_the_workers(folder):
    run = """
sweep = {"web": Layered(), "model": Signs(damping=2), "replicates": 5, "metrics": ["stability"]}
assert abs(foodsweep.run(sweep).leading_real.values + 2).max() < 1e-9
"""
    cells = [EXAMPLES["layered.py"], EXAMPLES["signs.py"], run, EXAMPLES["signs.py"], run.replace("5", "7")]
    NotebookClient(new_notebook(cells=[new_code_cell(cell) for cell in cells]), timeout=200).execute()
    assert foodsweep.open("sweep.zarr").leading_real.count() == 7


SIGNS = ["model._target_=signs.Signs", "metrics=[]", "replicates=3", "cluster=serial"]


def test_changed_code_is_refused_but_a_comment_is_not(command, folder, store):
    assert command("run", "base", *SIGNS, "--out", store)[0] == 0
    for old, new, status in [("Unit strengths", "Strengths of one", 0), ("1.0 * web", "0.9 * web", 2)]:
        (folder / "signs.py").write_text("# A remark.\n" + EXAMPLES["signs.py"].replace(old, new))
        forget_examples()
        answer = command("resume", store, "replicates=4", "--allow-code")
        assert answer[0] == status
    assert "model.code: your code has changed" in answer[2]


def test_the_digest_follows_helpers_and_constants():
    source = """
import foodsweep, numba, numpy as np
TABLE = np.array([1.0, 2.0])
OPTIONS = {"power": 2}
@numba.njit
def helper(x):
    return x + 3
def unused():
    return 4
class Own(foodsweep.StaticModel):
    def matrix(self, web, rng):
        return [helper(TABLE) ** OPTIONS["power"] for _ in range(5)]
"""

    def digest(text):
        namespace = {"__name__": "notebook"}
        exec(text, namespace)
        return fingerprint(namespace["Own"], {})

    assert digest(source) == digest(source) == digest(source.replace("return 4", "return 9"))
    for old, new in [("2.0]", "2.5]"), ('": 2', '": 3'), ("x + 3", "x - 3"), ("range(5)", "range(6)")]:
        assert digest(source.replace(old, new)) != digest(source)


def test_a_stores_code_runs_only_when_allowed(command, folder, store):
    assert command("run", "base", *SIGNS, "--out", store)[0] == 0
    (folder / "signs.py").write_text("open('imported', 'w').close()\n" + EXAMPLES["signs.py"])
    forget_examples()
    before = files_of(store)
    foodsweep.open(store).load()
    for arguments in (["status"], ["query", "links"], ["report", "--out", "report.html"]):
        assert command(arguments[0], store, *arguments[1:])[0] == 0
    for name in ("resume", "replay"):
        status, _, err = command(name, store)
        assert status == 2
        assert "signs.Signs" in err
        assert "--allow-code" in err
    assert not (folder / "imported").exists()
    assert files_of(store) == before
    assert command("replay", store, "--allow-code")[0] == 0
    assert (folder / "imported").exists()


def test_a_stores_scheduler_address_is_not_contacted_unasked(command, store):
    assert (
        command("run", "base", "model=may", "metrics=[]", "replicates=2", "cluster=serial", "--out", store)[0]
        == 0
    )
    address = f"127.0.0.1:{free_port()}"
    edit_record(
        store, "config", lambda config: config.update(cluster={"name": "external", "address": address})
    )
    status, _, err = command("resume", store, "replicates=3")
    assert status == 2
    assert f"cluster.address={address}" in err
    assert command("resume", store, "replicates=3", "cluster=serial")[0] == 0
