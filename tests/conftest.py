import os
from pathlib import Path

import pytest

from modern.inference import kernels


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data (data/ and bench/), which is not part of the project."""
    folder = os.environ.get("MODERN_SHARED")
    if not folder:
        pytest.skip("set MODERN_SHARED to the folder of measured data")
    return Path(folder)


@pytest.fixture
def builds(monkeypatch):
    """Iterating switches between the builds of the kernels that this processor can run."""

    def each():
        for build in kernels.usable_builds():
            monkeypatch.setenv("MODERN_KERNELS", build)
            kernels._library.cache_clear()
            yield build

    yield each()
    kernels._library.cache_clear()


@pytest.fixture
def eagerly():
    """Compiling TensorFlow's graphs would take far longer than running them once."""
    import tensorflow as tf

    tf.config.run_functions_eagerly(True)
    yield
    tf.config.run_functions_eagerly(False)
