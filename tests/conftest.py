import gc
import os
from dataclasses import dataclass

import matplotlib
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from septa import FEMSolver, SpectralSolver
from septa.cli import app
from septa.spectral._compile import stop_interpreting

# Here and in child processes, so that no result depends on the cache or on the order of the tests.
stop_interpreting()
os.environ["SEPTA_COMPILE"] = "1"
matplotlib.use("agg")
# With so many libraries loaded, the usual pace of collections takes a tenth of the time.
gc.set_threshold(50_000, 10, 20)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@dataclass
class Method:
    """A solver class, and the accuracy promised of its signals and of its fields."""

    solver: type
    signal: float
    field: float

    def __call__(self, medium, *arguments):
        return self.solver(medium, *arguments)


@pytest.fixture(
    params=[Method(SpectralSolver, 1e-9, 1e-9), Method(FEMSolver, 1e-7, 1e-7)], ids=["exact", "fem"]
)
def method(request):
    return request.param


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def septa(tmp_path, monkeypatch):
    """Run the command in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which would take most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
