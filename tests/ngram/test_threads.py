import os
import resource
import subprocess
import sys

import pytest

COUNT = """
import threading, numpy as np
from lattune import _native
try:
    threading.Thread().start()
except RuntimeError:
    tokens = np.tile(np.array([0, 2, 3, 2, 1], np.int32), 100_000)
    many, one = (repr(_native.count_ngrams(tokens, 4, 3, jobs)) for jobs in (4, 1))
    print(many == one)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="relies on how glibc sizes stacks")
def test_a_kernel_goes_on_when_no_thread_can_be_created():
    def stacks_larger_than_memory():
        for limit in resource.RLIMIT_STACK, resource.RLIMIT_AS:
            resource.setrlimit(limit, (1 << 33, resource.getrlimit(limit)[1]))

    printed = subprocess.check_output(
        [sys.executable, "-c", COUNT],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=stacks_larger_than_memory,
    )
    assert printed.strip() == b"True"
