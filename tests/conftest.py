import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before NumPy loads


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data (data/ and bench/), which is not part of the project."""
    folder = os.environ.get("MODERN_SHARED")
    if not folder:
        pytest.skip("set MODERN_SHARED to the folder of measured data")
    return Path(folder)
