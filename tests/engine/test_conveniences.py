"""The example files, the schema for editors, and completion in a shell."""

import json
import shutil
import subprocess
import sys

import jsonschema
import pytest

import foodsweep
from foodsweep.cli.schema import sweep_schema
from foodsweep.core import catalog
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.config.yaml_files import parse_yaml, read_yaml
from foodsweep.sweep.plan.planning import plan_sweep
from tests.engine.support import ENVIRONMENT, ROOT


def test_the_examples_are_copied_and_replace_nothing(command, tmp_path):
    folder = tmp_path / "my webs" / "examples"
    assert command("examples", folder)[0] == command("examples", folder)[0] == 0
    assert (folder / "pond.csv").read_bytes() == (ROOT / "examples" / "pond.csv").read_bytes()
    (folder / "pond.csv").write_text("mine")
    (folder / "meadow.csv").unlink()
    status, _, errors = command("examples", folder)
    assert status == 2 and "pond.csv exists" in errors
    assert (folder / "pond.csv").read_text() == "mine" and not (folder / "meadow.csv").exists()
    assert command("examples", folder / "pond.csv")[0] == 2


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft7Validator(sweep_schema())


def test_the_schema_takes_every_shipped_and_documented_sweep(command, validator):
    assert json.loads(command("schema")[1]) == validator.schema
    sweeps = list(map(read_yaml, catalog.sweep_files().values()))
    sweeps.append({"cluster": read_yaml(ROOT / "cluster" / "example-site.yaml")})
    for page in ("sweeps", "designs"):
        blocks = (ROOT / "docs" / "how-to" / f"{page}.md").read_text(encoding="utf-8").split("```yaml")[1:]
        documented = [parse_yaml(block.partition("```")[0], page) or {} for block in blocks]
        sweeps += [*documented, *(plan_sweep(compose(sweep)).records["config"] for sweep in documented)]
    for sweep in sweeps:
        validator.validate(sweep)


@pytest.mark.parametrize(
    "text",
    [
        "replicate: 5",
        "replicates: 0",
        "model: alometric",
        "model: {name: may, mass_ratio: 2}",
        "web: {connectance: 1.5}",
        "web: {richness: 10.5}",
        "solver: {fast_forward: 3}",
        "metrics: [stabilty]",
        "grid: {efficiency: {from: 0.1, to: 1, stp: 0.1}}",
        "grid: {richness: [1, 2]}",
        "grid: {harvested: [all, fish]}",
        "sample: {mass_ratio: {mean: 2, sigma: 1}}",
        "sampling: latin",
    ],
)
def test_the_schema_marks_what_a_run_refuses(validator, text):
    sweep = parse_yaml(text, "text")
    assert not validator.is_valid(sweep)
    with pytest.raises(foodsweep.InputError):
        plan_sweep(compose(sweep))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("bash"), reason="needs bash")
def test_bash_completes_commands_flags_sweeps_and_overrides(tmp_path):
    (tmp_path / "quince.yaml").touch()
    expected = {
        "foodsweep res": "resume",
        "foodsweep run --dr": "--dry-run",
        "foodsweep run qui": "quickstart quince.yaml",
        "foodsweep run base model=bioe": "bioenergetic",
        "foodsweep resume a.zarr grid.hill_e": "grid.hill_exponent=",
    }
    script = [
        f'foodsweep() {{ "{sys.executable}" -m foodsweep "$@"; }}',
        'eval "$(foodsweep completion bash)"',
    ]
    script += ["COMP_WORDBREAKS=' ='", "ask=$(complete -p foodsweep | sed 's/.*-F //; s/ .*//')"]
    script += [
        f"COMP_LINE='{line}' COMP_POINT={len(line)} $ask foodsweep; echo ${{COMPREPLY[@]}}"
        for line in expected
    ]
    shell = ["bash", "-c", "\n".join(script)]
    answers = subprocess.run(shell, env=ENVIRONMENT, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert answers.stdout.splitlines() == list(expected.values())
