"""Where TensorFlow runs."""

from contextlib import suppress

import tensorflow as tf


def has_gpu() -> bool:
    return bool(tf.config.list_physical_devices("GPU"))


def prepare(threads: int, separable: bool) -> str:
    """Give it this many threads, and say whether it has a GPU or the CPU alone.

    Where each thread has an example of its own, splitting an operation would only add waiting.
    """
    tf.get_logger().setLevel("ERROR")  # it warns of the one trace that each grid needs
    with suppress(RuntimeError):  # once it has run in this process, it keeps its threads
        tf.config.threading.set_intra_op_parallelism_threads(1 if separable else threads)
        tf.config.threading.set_inter_op_parallelism_threads(threads)
    return "GPU" if has_gpu() else "CPU"
