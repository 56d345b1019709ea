"""Random loops beside references that share no code with the library: python tests/crosscheck.py [COUNT] [FIRST].

A loop is drawn as plain arrays. Without delays the reference is python-control. With them, roots come from
Chebyshev collocation of the delays' transport equations, and responses from the method of steps on solve_ivp.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from bisect import bisect_right
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import control
import numpy as np
from scipy import integrate, linalg, optimize, signal
from tqdm import tqdm

import loopbook as lb


@dataclass(frozen=True)
class Case:
    """dx/dt = A x + Σ B[:, k] u[source[k]](t − delay[k]), y = C x, u = (kp + ki/s)(r − y)."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    source: np.ndarray
    delay: np.ndarray
    kp: np.ndarray
    ki: np.ndarray
    plant: lb.Transfer

    def scaled(self, factor):
        return replace(self, kp=self.kp * factor, ki=self.ki * factor)

    def loop(self):
        return lb.Loop(self.plant, lb.diag([p + i / lb.s for p, i in zip(self.kp, self.ki)]))

    def open_loop(self):
        """Return (A, B, F, R): plant and integrators, with u = F x + kp r and r entering through R."""
        n, m, used = len(self.a), len(self.c), self.ki != 0
        a = np.block([[self.a, np.zeros((n, used.sum()))], [-self.c[used], np.zeros((used.sum(), used.sum()))]])
        feedback = np.hstack([-self.kp[:, None] * self.c, np.diag(self.ki)[:, used]])
        return a, np.pad(self.b, ((0, used.sum()), (0, 0))), feedback, np.vstack([np.zeros((n, m)), np.eye(m)[used]])

    def peer(self):
        m = len(self.c)
        parts = [control.ss(control.tf([p, i], [1, 0]) if i else control.tf(p, 1)) for p, i in zip(self.kp, self.ki)]
        plant = control.ss(self.a, self.b @ np.eye(m)[self.source], self.c, 0)
        return control.feedback(plant * control.append(*parts), np.eye(m))

    def roots(self, nodes=26):
        if not self.delay.any():
            found = self.peer().poles()
        else:
            a, b, feedback, _ = self.open_loop()
            n, m = len(a), len(self.c)
            x = np.cos(np.pi * np.arange(nodes + 1) / nodes)
            weight = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
            derivative = weight / weight[:, None] / (x[:, None] - x + np.eye(nodes + 1))
            derivative -= np.diag(derivative.sum(axis=1))
            length = 1.01 * self.delay.max()
            big = linalg.block_diag(a, *[derivative[1:, 1:] * 2 / length] * m)
            for j in range(m):
                big[n + j * nodes : n + (j + 1) * nodes, :n] = np.outer(derivative[1:, 0] * 2 / length, feedback[j])
            for column, j, delay in zip(b.T, self.source, self.delay):
                read = weight / (1 - 2 * delay / length - x) if delay else np.eye(nodes + 1)[0]
                read = read / read.sum()
                big[:n, :n] += np.outer(column, read[0] * feedback[j])
                big[:n, n + j * nodes : n + (j + 1) * nodes] += np.outer(column, read[1:])
            found = linalg.eigvals(big)
            found = found[np.abs(found) * length < 1.1 * nodes]
        return found[np.argsort(-found.real)]

    def growth(self):
        return self.roots()[0].real

    def locus(self, i, w):
        inputs = self.b * np.exp(-1j * w * self.delay) @ np.eye(len(self.c))[self.source]
        gain = self.c @ np.linalg.solve(1j * w * np.eye(len(self.a)) - self.a, inputs) * (self.kp + self.ki / (1j * w))
        return 1 / np.linalg.inv(np.eye(len(gain)) + gain)[i, i] - 1

    def step(self, t):
        """Return y after a unit step in the first setpoint."""
        if not self.delay.any():
            return control.step_response(self.peer(), t, input=0, squeeze=False).outputs[:, 0].T
        a, b, feedback, entry = self.open_loop()
        r = np.eye(len(self.c))[0]
        starts, pieces = [], []

        def state(time):
            return pieces[max(bisect_right(starts, time) - 1, 0)](time)

        def rate(time, x, active):
            total = a @ x + entry @ r
            for delay in active:
                k = self.delay == delay
                total += b[:, k] @ (feedback @ state(time - delay) + self.kp * r)[self.source[k]]
            return total

        edges = np.unique(np.r_[np.arange(0, t[-1], self.delay.min()), self.delay[self.delay < t[-1]], t[-1]])
        x = np.zeros(len(a))
        for start, stop in zip(edges, edges[1:]):
            active = set(self.delay[self.delay <= start])
            run = integrate.solve_ivp(rate, (start, stop), x, args=(active,), rtol=1e-8, atol=1e-11, dense_output=True)
            starts.append(start)
            pieces.append(run.sol)
            x = run.y[:, -1]
        return np.array([self.c @ state(time)[: len(self.a)] for time in t])


def polynomial(coefficients):
    return sum(float(c) * lb.s**n for n, c in enumerate(coefficients[::-1]))


def separate_elements(rng, m, kind, delayed):
    """Each element has poles and a delay of its own."""
    blocks, cells = [], [[0] * m for _ in range(m)]
    for i, j in np.ndindex(m, m):
        top = [rng.uniform(0.5, 2) if i == j else rng.normal(0, 0.9 / m)]
        bottom = np.array([10 ** rng.uniform(-0.3, 1.2), 1])
        if i == j == 0:
            bottom[1] = {"stable": 1, "integrating": 0, "unstable": -rng.uniform(0.05, 0.5)}[kind]
        elif rng.random() < 0.2:
            w = 10 ** rng.uniform(-0.7, 0.4)
            bottom = np.array([w**-2, 2 * 10 ** rng.uniform(-2.5, 0) / w, 1])
        if rng.random() < 0.4 or not delayed:
            bottom = np.convolve(bottom, [10 ** rng.uniform(-1, 0.5), 1])
            top = np.convolve(top, [rng.uniform(-2, 2), 1]) if rng.random() < 0.5 else top
        delay = rng.uniform(0.3, 2.5) * delayed
        cells[i][j] = polynomial(top) / polynomial(bottom) * lb.delay(delay)
        blocks.append((*signal.tf2ss(top, bottom)[:3], i, j, delay))
    a, b, c, row, source, delay = zip(*blocks)
    summed = np.eye(m)[:, row] @ linalg.block_diag(*c)
    return linalg.block_diag(*a), linalg.block_diag(*b), summed, np.array(source), np.array(delay), lb.matrix(cells)


def shared_poles(rng, m, kind, delayed):
    """Every element has every pole. Half are given in state space, half as sums of residues."""
    n = m + int(rng.integers(1, 3))
    poles = -(10 ** rng.uniform(-1, 0.5, n))
    poles[0] = {"stable": poles[0], "integrating": 0, "unstable": rng.uniform(0.02, 0.3)}[kind]
    b = np.eye(n, m) + rng.normal(0, 0.3, (n, m))
    c = (np.eye(m, n) + rng.normal(0, 0.3, (m, n))) * np.maximum(np.abs(poles), 0.2)
    delay = rng.uniform(0.3, 2.5, m) * delayed
    if rng.random() < 0.5:
        turn = linalg.qr(rng.normal(size=(n, n)))[0]
        plant = lb.ss(turn @ np.diag(poles) @ turn.T, turn @ b, c @ turn.T) @ lb.diag([lb.delay(d) for d in delay])
    else:
        cells = [[sum(c[i, k] * b[k, j] / (lb.s - poles[k]) for k in range(n)) for j in range(m)] for i in range(m)]
        plant = lb.matrix([[cell * lb.delay(d) for cell, d in zip(row, delay)] for row in cells])
    return np.diag(poles), b, c, np.arange(m), delay, plant


def draw(seed):
    """Return a case, and whether it is within 1 % of the stability limit. Every third seed is."""
    rng = np.random.default_rng(seed)
    m, kind = int(rng.integers(1, 6)), rng.choice(["stable", "integrating", "unstable"])
    delayed = bool(rng.random() < 0.65)
    while True:
        *parts, plant = (separate_elements if rng.random() < 0.6 else shared_poles)(rng, m, kind, delayed)
        kp = 10 ** rng.uniform(-0.7, 0.5, m)
        case = Case(*parts, kp, kp * 10 ** rng.uniform(-2, -0.5, m) * (rng.random(m) < 0.7), plant)
        if seed % 3:
            return case, False
        factors = [0.1, 0.4, 1.5, 6, 25]
        signs = [case.scaled(k).growth() > 0 for k in factors]
        for k in range(4):
            if signs[k] != signs[k + 1]:
                limit = optimize.brentq(lambda f, c=case: c.scaled(f).growth(), factors[k], factors[k + 1], rtol=1e-7)
                return case.scaled(limit * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -2))), True


def margins_agree(case, i, margin):
    def stable(factor):
        return case.scaled(np.where(np.arange(len(case.c)) == i, factor, 1)).growth() < 0

    checks = []
    for limit, inward in ((margin.gain_up, 0.9999), (margin.gain_down, 1.0001)):
        if 1e-3 < limit < 1e3 and not margin.phase_crossover * case.delay.max() > 20:
            checks += [stable(limit**0.5), stable(limit * inward), not stable(limit / inward)]
    if margin.gain_up == np.inf:
        checks.append(stable(100))
    if margin.gain_down == 0:
        checks.append(stable(0.01))
    if margin.phase < np.inf:
        locus = case.locus(i, margin.gain_crossover)
        checks.append(abs(abs(locus) - 1) < 1e-5 and abs(abs(np.angle(-locus, deg=True)) - margin.phase) < 1e-3)
    if len(case.c) == 1 and margin.delay < 20:
        checks += [(replace(case, delay=case.delay + margin.delay * k).growth() < 0) == (k < 1) for k in (0.999, 1.001)]
    return all(checks)


def compare(seed):
    """Return the tallies of one case. A key that starts with WRONG is a disagreement."""
    case, near = draw(seed)
    loop, nodes, reference = case.loop(), 40, case.roots(40)
    # Collocation misses roots of high frequency, so it is refined while unstable ones come near its reach.
    while np.abs(reference[reference.real > 0]).max(initial=0) * case.delay.max() > 0.6 * nodes:
        nodes *= 2
        reference = case.roots(nodes)
    verdict, tally = loop.stability(), Counter({"loops": 1, "near the limit": near, "with delays": case.delay.any()})

    def check(name, agrees):
        tally[f"{name} compared"] += 1
        tally[f"WRONG {name}, seed {seed}"] += not agrees

    if verdict.verdict in ("undecided", "marginal"):
        return tally + Counter({"undecided": 1, f"undecided, seed {seed}": 1})
    tally[verdict.verdict] += 1
    check("verdicts", verdict.unstable_roots == (reference.real > 0).sum())
    found = loop.roots(4)
    gaps = np.abs(found[:, None] - reference).min(axis=1)
    close = (gaps < 1e-6 * np.abs(found) + 1e-10).all() and len(found) == len(reference[:4])
    check("roots", close and np.allclose(found.real, reference[:4].real, rtol=1e-5, atol=1e-6))
    if verdict.stable:
        i = seed % len(case.c)
        check("margins", margins_agree(case, i, loop.margins()[i]))
    if seed % 5 == 0 or not case.delay.any():
        t = np.linspace(0, min(15, 20 / max(reference[0].real, 1e-9)), 61)
        exact = case.step(t)
        check("responses", np.abs(loop.step(t).y[:, :, 0] - exact).max() <= 1e-4 * np.abs(exact).max() + 1e-12)
    return +tally


def guarded(seed):
    try:
        return compare(seed)
    except lb.LoopbookError as error:
        return Counter({f"refused, seed {seed}: {error}": 1})


if __name__ == "__main__":
    count, first = (int(word) for word in (sys.argv[1:] + ["5000", "0"][len(sys.argv) - 1 :]))
    with ProcessPoolExecutor() as pool:
        total = sum(tqdm(pool.map(guarded, range(first, first + count)), total=count, disable=None), Counter())
    for key, value in sorted(total.items()):
        print(f"{value:6d}  {key}")
    sys.exit(any(key.startswith("WRONG") for key in total))
