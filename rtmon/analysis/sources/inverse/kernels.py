"""Applying a linear inverse, whether its dipoles have one direction or three."""

import numpy as np

from rtmon.arrays import Floats


def magnitude(kernel: Floats, data: Floats) -> Floats:
    """(sources, times) size of what a kernel, fixed or free, makes of (channels, times)."""
    return length(apply_kernel(kernel, data))


def apply_kernel(kernel: Floats, data: Floats) -> Floats:
    """(sources, directions, times) from a (sources, channels) or (sources, 3, channels) kernel."""
    flat = kernel.reshape(-1, kernel.shape[-1]) @ data  # one product is much faster than a stack
    return flat.reshape(len(kernel), -1, data.shape[-1])


def length(vectors: Floats) -> Floats:
    """(sources, times) from (sources, directions, times)."""
    if vectors.shape[1] == 1:
        return np.abs(vectors[:, 0])
    return np.asarray(np.sqrt(np.einsum("sdt,sdt->st", vectors, vectors)))


def unit_scaled(kernel: Floats) -> Floats:
    """In single precision, with 1 as its largest weight, for a result that has no scale."""
    return np.asarray(kernel / (np.abs(np.nan_to_num(kernel)).max() or 1.0), np.float32)
