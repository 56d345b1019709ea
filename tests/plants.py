"""Random plants for property tests."""

import numpy as np

import loopbook as lb

s = lb.s


def random_plant(seed, size, delays=True, coupling=0.6):
    """Return a stable plant with a positive diagonal, and a generator for further draws."""
    rng = np.random.default_rng(seed)

    def element(i, j):
        gain = rng.uniform(0.7, 2) if i == j else rng.normal(0, coupling)
        second = lb.delay(rng.uniform(0.3, 2)) if delays else 1 / (rng.uniform(0.2, 1) * s + 1)
        return gain * second / (rng.uniform(1, 10) * s + 1)

    return lb.matrix([[element(i, j) for j in range(size)] for i in range(size)]), rng


def clockwise_turns(values):
    """Count the turns about the origin, over the whole axis, of a densely sampled half locus."""
    angle = np.unwrap(np.angle(values))
    return round((angle[0] - angle[-1]) / np.pi)
