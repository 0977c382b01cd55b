"""The permute on its own, for CPUs that differ from a tested one in nothing else."""

import numba
import numpy as np

from ted_dask.engines.direct.kernels.gather import gather, plan_gather


@numba.njit
def permute(plan, source, out):
    gather(plan, source, 0, out, 0)


def check():
    sources = np.random.default_rng(1).integers(-1, 96, 96).astype(np.int32)
    for lane in (np.uint8, np.uint16, np.int32, np.int64):
        source, out = np.arange(1, 129).astype(lane), np.zeros(96, lane)
        permute(plan_gather(sources.copy(), source.itemsize), source, out)
        assert (out == sources + 1).all()
