"""Print the benchmark table: python tests/benchmarks/run.py [PART]... The parts are at the end."""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import asyncio
import contextlib
import io
import itertools
import json
import statistics
import tempfile
import time
import tracemalloc

import by_hand
import control
import in_browser
import numpy as np
import peer

import classroom
import loopbook as lb
import loopbook_widgets as panels
import plants
import references
from loopbook.cli import main
from loopbook_widgets.verdicts import PENDING

COLUMN, PADE = lb.load("wood-berry"), peer.plant(peer.WOOD_BERRY)
T = np.linspace(0, 100, 2001)
# No two calls get the same setting, so no cache can answer for the library.
FACTORS = (1 + 1e-5 * n for n in itertools.count(1))


def seconds(*works, repeat=15):
    """Return the median time of each piece of work. They take turns, so that all meet the same load."""
    times = [[] for _ in works]
    for _ in range(repeat):
        for work, own in zip(works, times):
            for _ in range(2):  # the second call counts, as in a drag or a sweep
                start = time.perf_counter()
                work(next(FACTORS))
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def memory(work):
    tracemalloc.start()
    work(next(FACTORS))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(work, ours, theirs, goal="", note=""):
    def show(value):
        return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms" if value >= 1e-4 else f"{value * 1e6:.3g} µs"

    ratio = theirs / ours
    digits = 0 if ratio > 10 else 2 if ratio > 0.1 else 3
    print(f"| {work} | {show(ours)} | {show(theirs)} | {ratio:.{digits}f} | {goal} | {note} |", flush=True)


def loop(factor):
    return lb.Loop(COLUMN, lb.diag([lb.pid(0.2448 * factor, 5.458), lb.pid(-0.0723, 6.278)]))


def peer_loop(factor):
    return peer.close(PADE, [0.2448 * factor, -0.0723], [5.458, 6.278])


def gain_map(count, factor=1):
    x, y = np.linspace(-0.3, 2.5, count) * factor, np.linspace(-0.5, 0.1, count)
    return lb.stability_map(COLUMN, lambda a, b: lb.diag([a, b]), x, y)


def core():
    gain, lag, delay = np.array(peer.WOOD_BERRY).reshape(4, 3).T
    kp = np.array([0.2448, -0.0723])
    case = references.Case(
        np.diag(-1 / lag),
        np.diag(gain / lag),
        np.kron(np.eye(2), [1, 1]),
        np.array([0, 1, 0, 1]),
        delay,
        kp,
        kp / [5.458, 6.278],
        COLUMN,
    )
    exact, root = case.response(T, np.eye(2)[0], np.zeros(2))[0], case.roots(40)[0]
    errors = [
        np.abs(y[:, :, 0] - exact).max() / np.abs(exact).max() for y in (loop(1).step(T).y, peer.step(peer_loop(1), T))
    ]
    row(
        "loop and step response, 2,001 points",
        *seconds(lambda k: loop(k).step(T), lambda k: peer.step(peer_loop(k), T)),
        50,
        "errors {:.0e}, {:.0e}".format(*errors),
    )
    errors = [abs(found - root) for found in (loop(1).roots(1)[0], peer_loop(1).poles().real.max())]
    row(
        "loop and stability verdict",
        *seconds(lambda k: loop(k).stability(), lambda k: peer_loop(k).poles(), repeat=99),
        2,
        "errors in the rightmost root {:.0e}, {:.0e}".format(*errors),
    )
    found = gain_map(200)
    ours, theirs = seconds(lambda k: gain_map(200, k), lambda k: peer.close(PADE, [k, -0.1]).poles())
    exact = np.array([[lb.Loop(COLUMN, lb.diag([a, b])).stability().stable for a in found.x] for b in found.y])
    sample = [(j, i) for j in range(0, 200, 5) for i in range(0, 200, 5)]
    wrong = sum((peer.close(PADE, [found.x[i], found.y[j]]).poles().real.max() < 0) != exact[j, i] for j, i in sample)
    # A boundary crosses a cell if the exact verdict changes within half a cell of its centre.
    half = [(a * (found.x[1] - found.x[0]) / 2, b * (found.y[1] - found.y[0]) / 2) for a in (-1, 1) for b in (-1, 1)]
    ours_wrong = sum(
        all(
            lb.Loop(COLUMN, lb.diag([found.x[i] + a, found.y[j] + b])).stability().stable == exact[j, i]
            for a, b in half
        )
        for j, i in np.argwhere(found.stable != exact)
    )
    note = f"wrong cells off the boundary: {ours_wrong} of 40,000; {wrong} of {len(sample):,}"
    row("200 × 200 stability map, per point", ours / 200**2, theirs, 500, note)


def state_space():
    a, b, c = plants.distillation_column()
    ours, theirs = lb.ss(a, b, c), control.ss(a, b, c, 0)
    verdict, building, poles = seconds(
        lambda k: lb.Loop(ours, lb.diag([lb.pid(26.1 * k, 3.76), lb.pid(-37.5, 3.31)])).stability(),
        lambda k: lb.ss(a * k, b, c),
        lambda k: peer.close(theirs, [26.1 * k, -37.5], [3.76, 3.31]).poles(),
    )
    row("82-state column, loop and verdict", verdict, poles, 0.5)
    row("82-state column, building and checking the model; the peer is as above", building, poles, 0.033)


def in_a_kernel(part):
    """Run a part inside an event loop, where a panel can put work off as it does in a notebook."""

    async def work():
        part()

    return lambda: asyncio.run(work())


@in_a_kernel
def sliders():
    for name, slider, options in (
        ("Start", "gain_margin", {"coupling": 0.3}),
        ("Liu", "lambda1", {}),
        ("Balchen", "zeta2", {}),
        ("Mayne", "gain", {}),
        ("Tsay", "x", {}),
        ("JensenInteraction", "frequency", {}),
        ("JensenDominance", "gain", {}),
        ("JensenLoci", "gain_margin1", {}),
        ("Tuner", "factor", {"plant": COLUMN, "methods": ["blt"]}),
        ("Choosing", "ms", {}),
        ("Tanks", "gamma1", {}),
    ):
        panel = getattr(panels, name)(**options)

        def move(k, own=panel.controls[slider], start=panel.controls[slider].value):
            own.value = start * k

        def complete(k, move=move, panel=panel):
            move(k)
            assert PENDING not in panel.verdict  # reading it finishes what was put off

        first, whole, theirs = seconds(move, complete, peer.slider(PADE, T))
        note = f"complete after {whole * 1e3:.1f} ms, {theirs / whole:.0f} times faster"
        row(f"slider move, {name}", first, theirs, 20, note)


def exploring():
    """Time a slider of `explore` beside one of a panel that was written by hand to show the same."""
    sliders = [
        by_hand.Detuning().controls["factor"],
        panels.explore(by_hand.loop, factor=(1, 6), end=200).controls["factor"],
    ]
    moves = [
        lambda k, own=own, shift=shift: setattr(own, "value", 2.5 * k + shift) for shift, own in zip((0, 1e-7), sliders)
    ]
    theirs, ours = seconds(*moves, repeat=199)
    row("slider move, `explore`; the peer is the same panel written by hand", ours, theirs, 0.91)


def growth():
    for name, small, large in (
        ("time points", *(lambda k, n=n: loop(k).step(np.linspace(0, 100, n)) for n in (20_000, 200_000))),
        ("map cells", lambda k: gain_map(200, k), lambda k: gain_map(632, k)),
    ):
        times = seconds(small, large, repeat=7)
        note = f"time × {times[1] / times[0]:.1f}, memory × {memory(large) / memory(small):.1f}"
        print(f"| 10 times the {name} | | | | at most 12 | {note} |")
    for size in (2, 3, 5, 10, 20):
        table = [
            [(0.4 ** abs(i - j), 8 + i + 0.37 * j, 1 + 0.3 * abs(i - j) + 0.05 * i) for j in range(size)]
            for i in range(size)
        ]
        ours, theirs = (
            lb.matrix([[k * lb.delay(t) / (lag * lb.s + 1) for k, lag, t in own] for own in table]),
            peer.plant(table),
        )
        for work, mine, other in (
            ("verdict", lambda loop: loop.stability(), lambda loop: loop.poles()),
            ("step response", lambda loop: loop.step(T), lambda loop: peer.step(loop, T)),
        ):
            works = [lambda k, g=ours, run=mine: run(lb.Loop(g, lb.pid(k, 8)))]
            works += [lambda k, g=theirs, n=size, run=other: run(peer.close(g, [k] * n, [8] * n))] * (size < 20)
            times = seconds(*works, repeat=1 if size > 5 else 5)
            if size < 20:
                row(f"{size} × {size}, {work}", *times)
            else:
                print(
                    f"| {size} × {size}, {work} | {times[0] * 1e3:.0f} ms | not run: {theirs.nstates:,} states | | | |"
                )


def browser():
    with tempfile.TemporaryDirectory() as folder:
        real, idle = in_browser.latencies(Path(folder))
    row("slider to painted curve; the peer is a panel that computes nothing", real, idle, "0.87")


def grading():
    times, peaks = {}, {}
    with (
        tempfile.TemporaryDirectory() as name,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        for count in (30, 300):
            folder = Path(name, str(count))
            classroom.assign(folder, "liu", "id\n" + "".join(f"{n:04}\n" for n in range(count)))
            (folder / "in").mkdir()
            for path in (books := list((folder / "out" / "solutions").glob("*/*"))):
                (folder / "in" / f"{path.parent.name}.ipynb").write_text(json.dumps(classroom.work_through(path)))
            start = time.perf_counter()
            rows = classroom.grade(folder, folder / "in")
            times[count] = time.perf_counter() - start
            assert all(own["total"] == own["max"] for own in rows)
            peaks[count] = memory(lambda _, f=folder: classroom.grade(f, f / "in", "--force"))
        start = time.perf_counter()
        for path in books[:10]:
            assert main(["run", str(path), "-o", str(folder / "run.ipynb"), "--force"]) == 0
        executing = time.perf_counter() - start
    note = f"10 times the class: time × {times[300] / times[30]:.1f}, memory × {peaks[300] / peaks[30]:.1f}"
    row("grading 300 submissions; the peer is executing 10", times[300], executing, 1, note)


if __name__ == "__main__":
    parts = {
        "core": core,
        "states": state_space,
        "panels": sliders,
        "explore": exploring,
        "growth": growth,
        "browser": browser,
        "grading": grading,
    }
    print("| work | loopbook | peer | times faster | goal | notes (loopbook first) |\n|---|---|---|---|---|---|")
    for part in sys.argv[1:] or parts:
        parts[part]()
