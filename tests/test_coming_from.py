"""The page for users of other packages names only what exists, and says of each line how it is checked."""

import re
from pathlib import Path

import yaml

from foodsweep.core import catalog
from foodsweep.core.components import parameters_of

TESTS = Path(__file__).parent
PAGE = (TESTS.parent / "docs" / "coming-from.md").read_text(encoding="utf-8")


def test_every_component_and_setting_exists():
    for group, name in re.findall(r"`(web|model)=(\w+)`", PAGE):
        assert name in catalog.names(group)
    settings = re.findall(r"`(web|model|solver)\.(\w+)(?:=([^`]+))?`", PAGE)
    assert len(settings) > 50
    for group, name, value in settings:
        declared = [
            parameters_of(catalog.component_class(group, each)).get(name) for each in catalog.names(group)
        ]
        assert any(declared), f"{group}.{name}"
        if value:
            next(filter(None, declared)).checked(yaml.safe_load(value))


def test_every_line_of_a_comparison_names_its_test_or_is_marked_unchecked():
    tables = re.findall(r"\| Check \|\n.*\n((?:\|.*\n)+)", PAGE)
    checks = [
        row.split("|")[-2] for table in tables for row in table.splitlines() if "| foodsweep |" not in row
    ]
    assert len(tables) == 5
    for check in checks:
        files = re.findall(r"`(.+?)`", check)
        assert files or "unchecked" in check
        assert all((TESTS / file).exists() for file in files)


def test_the_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    assert names["run"].trajectory.shape == (101, 3) and (names["run"].trajectory > 0).all()
