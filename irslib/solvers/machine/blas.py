"""Keeps BLAS on one thread. At these sizes its threads only fight, which can cost a factor of 50."""

import functools
from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    return _controller().limit(limits=1, user_api="blas")
