"""Random numbers that are hashes of what they belong to, so the partition plays no part."""

import math

import numpy as np
from scipy.special import ndtri

OTHER_SEED = 2**50 + 12345  # From one field's to the next, so that no small seed meets another's.


def mixed(bits: np.ndarray, *keys: np.ndarray | int) -> np.ndarray:
    """SplitMix64's mixing function, once for each key."""
    for key in keys:
        bits = bits + np.add(np.asarray(key).astype(np.uint64), np.uint64(0x9E3779B97F4A7C15))
        bits ^= bits >> np.uint64(30)
        bits *= np.uint64(0xBF58476D1CE4E5B9)
        bits ^= bits >> np.uint64(27)
        bits *= np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return bits


def bits_of(seed: int, *names: np.ndarray) -> np.ndarray:
    """For things that are each named by some whole numbers."""
    return mixed(np.full(len(names[0]), seed, np.uint64), 0, *names)


def bits_at(seed: int, points: np.ndarray, lower: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """For points in a box."""
    ticks = np.floor((points - lower) / np.where(extent > 0, extent, 1) * 2**24 + 1 / math.pi)
    return bits_of(seed, *ticks.astype(np.int64).T)


def uniform(bits: np.ndarray) -> np.ndarray:
    """From -1 to 1."""
    return bits / 2.0**63 - 1


def normal(bits: np.ndarray) -> np.ndarray:
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2.0**52)
