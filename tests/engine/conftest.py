import pytest

from foodsweep.cli.main import main


@pytest.fixture
def store(tmp_path):
    return tmp_path / "cube.zarr"


@pytest.fixture
def command(capsys):
    """The command line in this process: returns its exit status, stdout and stderr."""

    def run(*arguments):
        capsys.readouterr()
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def small_blocks(monkeypatch):
    """Eight replicates a chunk, so that a tiny cube has many."""
    monkeypatch.setattr("foodsweep.cube.store.schema._FEWEST_ROWS", 8)
