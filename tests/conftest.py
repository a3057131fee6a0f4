import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real and N-body data, which is not part of the project."""
    folder = os.environ.get("XCLENS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data: set XCLENS_DATA to their folder (docs/validation.md)")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def camb_accuracy():
    """Undo pyccl's change to CAMB's process-wide accuracy, which would make results depend on the order of tests."""
    yield
    if hasattr(getattr(sys.modules.get("camb"), "config", None), "AccuracyTarget"):
        sys.modules["camb"].config.AccuracyTarget = 1
