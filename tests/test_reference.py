"""The docstrings, the commands' help and the pages made from them are complete, current and true."""

import doctest
import importlib
import inspect
import re
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest
from matplotlib import pyplot as plt

import foodsweep
from foodsweep.cli.list import GROUPS, components
from foodsweep.cli.main import COMMANDS, main, parsers
from foodsweep.core.components import Component

ROOT = Path(__file__).parents[1]
reference = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "make_reference.py")))

ON_THE_PAGE = " ".join(reference.CHAPTERS.values()).split()
EXPORTED = [name for name in dir(foodsweep) if name not in ("__version__", "plots", "papers")] + [
    f"{module}.{name}" for module in ("plots", "papers") for name in getattr(foodsweep, module).__all__
]
DOCUMENTED = {name: reference.public_object(name) for name in (*EXPORTED, *ON_THE_PAGE)} | {
    f"{name}.{key}": member for name in ON_THE_PAGE for key, member in reference.members(name).items()
}


def test_every_exported_name_is_on_a_page():
    built_in = {kind.__name__ for group in GROUPS for _, kind in components(group)}
    assert set(EXPORTED) <= {*ON_THE_PAGE, *built_in}


def test_the_pages_follow_the_code():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, f"{path.name} is out of date: run `make reference`"


@pytest.mark.parametrize("name", sorted(DOCUMENTED.keys() - {"Component"}))
def test_a_docstring_has_the_arguments_the_result_and_an_example(name):
    documented = DOCUMENTED[name]
    parts = reference.sections(documented)
    assert parts[""]
    if not callable(documented):  # a property
        return
    if inspect.isfunction(documented) or not issubclass(documented, Exception | foodsweep.Outcome):
        heads = [
            head.partition(" : ")[0] for head, text in reference.entries(parts.get("Parameters", "")) if text
        ]
        described = [argument.lstrip("*") for head in heads for argument in head.split(", ")]
        taken = [key for key in inspect.signature(documented).parameters if key != "self" and key[0] != "_"]
        assert sorted(described) == sorted(taken)
    if inspect.isfunction(documented) and inspect.signature(documented).return_annotation is not None:
        assert parts.keys() & {"Returns", "Yields"}
    owner, _, member = name.rpartition(".")
    # The example of a base class shows its hooks together.
    of_owner = reference.sections(DOCUMENTED[owner]).get("Examples", "") if owner in DOCUMENTED else ""
    assert ">>>" in parts.get("Examples", "") or re.search(rf"(def |\.){member}\(", of_owner)


class WithinRounding(doctest.OutputChecker):
    """A decimal may be off by one in its last place, as on another processor it can round the other way."""

    def check_output(self, want, got, optionflags):
        wanted, found = (re.split(r"(-?\d+\.\d\d+|-?0\.0\b)", text) for text in (want, got))
        if len(wanted) == len(found):
            for at in range(1, len(wanted), 2):
                places = max(len(number[at].partition(".")[2]) for number in (wanted, found))
                if abs(float(wanted[at]) - float(found[at])) < 1.5 * 10 ** -max(places, 2):
                    found[at] = wanted[at]
        return super().check_output(want, "".join(found), optionflags)


@pytest.fixture(scope="module")
def outside(tmp_path_factory):
    """One empty working folder, so that the examples share their stores."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("examples"))
        yield


@pytest.mark.parametrize(
    "name", [name for name, found in DOCUMENTED.items() if ">>>" in (found.__doc__ or "")]
)
def test_an_example_gives_what_it_shows(name, outside):
    test = doctest.DocTestParser().get_doctest(
        DOCUMENTED[name].__doc__, {"__name__": "__main__"}, name, None, 0
    )
    assert not any(example.options for example in test.examples), "every example runs as it stands"
    report = []
    runner = doctest.DocTestRunner(WithinRounding(), verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    results = runner.run(test, out=report.append)
    plt.close("all")
    assert results.attempted and not results.failed, "".join(report)


def test_a_component_of_ones_own_gets_its_parameters_in_its_help():
    class Mine(Component):
        """Does little.

        Examples
        --------
        >>> Mine()
        """

        rate: float = foodsweep.parameter(0.5, "how fast", units="1/time", above=0)

    assert reference.sections(Mine) == {
        "": "Does little.",
        "Parameters": "rate : default 0.5\n    how fast (1/time; above 0)",
        "Examples": ">>> Mine()",
    }


def test_every_argument_of_a_command_has_help():
    for name, command in parsers(COMMANDS)[1].items():
        assert [action.dest for action in command._actions if not action.help] == [], name


@pytest.mark.slow
def test_the_examples_of_the_commands_work_in_their_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("examples", *COMMANDS):
        for example in importlib.import_module(f"foodsweep.cli.{name}").EXAMPLES:
            arguments = shlex.split(example.partition(">")[0]) + ["cluster=serial"] * (name == "run")
            assert main([name, *arguments]) == 0, capsys.readouterr().err
            assert "no effect" not in capsys.readouterr().err
