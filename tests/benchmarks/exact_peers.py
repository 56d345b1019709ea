"""Wood-Berry under PI, beside two packages that also treat delays exactly: python tests/benchmarks/exact_peers.py.

It needs the extra `peers`, and a C compiler.
"""

import contextlib
import itertools
import statistics
import tempfile
import time
import warnings

import numpy as np
import symengine
import tdscontrol
from jitcdde import jitcdde, t, y
from jitcxde_common import conditional

import loopbook as lb

COLUMN = lb.load("wood-berry")
# Each element's output, input, gain, lag and delay. The states are the four elements, and then the two integrals.
ELEMENTS = [(0, 0, 12.8, 16.7, 1), (0, 1, -18.9, 21, 3), (1, 0, 6.6, 10.9, 7), (1, 1, -19.4, 14.4, 3)]
GAINS, TIMES = (0.2448, -0.0723), (5.458, 6.278)
T = np.linspace(0, 100, 2001)


def loop(factor):
    return lb.Loop(COLUMN, lb.diag([lb.pid(factor * kc, ti) for kc, ti in zip(GAINS, TIMES)]))


def by_jitcdde():
    """Compile once, and return a function that gives both step responses."""
    factor, *setpoints = symengine.symbols("factor r0 r1")
    rates = []
    for n, (_, j, gain, lag, delay) in enumerate(ELEMENTS):
        then = t - delay
        error = setpoints[j] * conditional(then, 0, 0, 1) - y(2 * j, then) - y(2 * j + 1, then)
        rates.append((gain * factor * GAINS[j] * (error + y(4 + j, then) / TIMES[j]) - y(n)) / lag)
    rates += [setpoints[j] - y(2 * j) - y(2 * j + 1) for j in (0, 1)]
    solver = jitcdde(rates, control_pars=[factor, *setpoints], max_delay=7, verbose=False)
    with contextlib.chdir(tempfile.gettempdir()):  # its build would read our pyproject.toml
        solver.compile_C()

    def steps(value):
        responses = []
        for sizes in np.eye(2):
            solver.purge_past()
            solver.constant_past(np.zeros(6))
            solver.set_parameters(value, *sizes)
            solver.set_integration_parameters(atol=1e-7, rtol=1e-6, first_step=1e-3, max_step=0.5)
            solver.adjust_diff(1e-6)
            states = np.array([solver.integrate(moment) for moment in T])
            responses.append(states[:, 0:4:2] + states[:, 1:4:2])
        return np.stack(responses, axis=-1)

    return steps


def by_tdscontrol(factor):
    matrices = {delay: np.zeros((6, 6), order="F") for delay in (0, 1, 3, 7)}
    for n, (i, j, gain, lag, delay) in enumerate(ELEMENTS):
        matrices[0][n, n], matrices[0][4 + i, n] = -1 / lag, -1
        size = gain * factor * GAINS[j] / lag
        matrices[delay][n, [2 * j, 2 * j + 1, 4 + j]] += [-size, -size, size / TIMES[j]]
    roots = tdscontrol.roots(tdscontrol.tds(list(matrices.values()), list(matrices)), -0.2)
    return np.array(sorted(roots, key=lambda root: -root.real))


def compare(work, ours, theirs, difference):
    factors, medians = (1 + 1e-5 * n for n in itertools.count(1)), []
    for side in (ours, theirs):
        times = []
        for factor in itertools.islice(factors, 31):
            start = time.process_time()
            side(factor)
            times.append(time.process_time() - start)
        medians.append(1000 * statistics.median(times))
    ours, theirs = medians
    print(f"| {work} | {ours:.2g} ms | {theirs:.3g} ms | {theirs / ours:.0f} | {difference:.0e} |")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The target time is smaller")  # jitcdde then interpolates, as it should
    steps = by_jitcdde()
    compare("both step responses, jitcdde", lambda k: loop(k).step(T).y, steps, abs(steps(1) - loop(1).step(T).y).max())
    apart = max(abs(loop(1).roots(6) - root).min() for root in by_tdscontrol(1))  # it lists some roots several times
    compare("the six roots right of −0.2, tdscontrol", lambda k: loop(k).roots(6), by_tdscontrol, apart)
