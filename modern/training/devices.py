"""Where TensorFlow runs."""

import os
from contextlib import suppress

import tensorflow as tf


def has_gpu() -> bool:
    return bool(tf.config.list_physical_devices("GPU"))


def prepare(threads: int) -> str:
    """Give it this many threads, and say whether it has a GPU or the CPU alone."""
    tf.get_logger().setLevel("ERROR")  # it warns of the one trace that each grid needs
    # Run a graph on the thread that calls it: most operations take less time than handing them on.
    os.environ.setdefault("TF_NUM_INTEROP_THREADS", "-1")
    with suppress(RuntimeError):  # once it has run in this process, it keeps its threads
        tf.config.threading.set_intra_op_parallelism_threads(threads)
    return "GPU" if has_gpu() else "CPU"
