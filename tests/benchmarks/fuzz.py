"""The readers' worst time and memory on damaged input: python tests/benchmarks/fuzz.py [COUNT] [FIRST].

Any outcome but a result or a LoopbookError, an unplanned warning too, ends the run and names the seed.
"""

import io
import random
import re
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import loopbook as lb
from loopbook.course import submissions, variants
from loopbook.course.key import read_key
from loopbook.course.task import mark
from loopbook.files.plant import parse_plant
from loopbook.files.step_test import Request, parse_step_test

STORED = Path(__file__).parents[1] / "course" / "format-1"
PIECES = [*(bytes([c]) for c in b'"()[]{},;\n\t -+*/^.0s\x00\xff'), b"^50", b"e99", b"e-99", b"+exp(-s)", b"(s+1)"]
EXPRESSIONS = [b"12.8 exp(-s) / (16.7 s + 1)", b"(2s+1)^2e^-3s/(s(s^2+0.2s+4)) - 1/(s-1)", b"(1+exp(-0.7s))/(5s+1)^3"]
RECORDS = [
    b"Unit 4\nTime,OP,PV,Quality\n,%,degC,\n"
    + b"".join(b"03/04/26 23:59:%02d+01:00,%.1f,%.2f,Good\n" % (k, k // 9, k / 7) for k in range(40))
    + b"03/05/26 00:00:00+01:00,,-9999,Bad\n",
    b"".join(b"%.1f\t%.1f\t%.2f\n" % (k / 2, k // 9, k / 7) for k in range(40)),
    b"Time;OP;PV;Date\n" + b"".join(b"9:00:%02d;%d;%d,5;4 Mar 2026\n" % (k, k // 9, k) for k in range(40)),
    b"# t OP PV\n" + b"".join(b"%.6f %.1f %.2f\n" % (46085 + k / 1440, k // 9, k / 7) for k in range(40)),
]


def damaged(rng, data, most):
    """Cut, insert or repeat in up to three places, half of them at a number. Each repeat is at most `most` bytes."""
    for _ in range(rng.randint(1, 3)):
        numbers = [found.end() for found in re.finditer(rb"\d\.\d+", data[:20_000])]
        at = rng.choice(numbers) if numbers and rng.random() < 0.5 else rng.randint(0, len(data))
        piece = rng.choice(PIECES) if rng.random() < 0.6 else data[at : at + int(40 ** rng.random())] or b"1"
        times = rng.choice([0, 1, 1, int((most / len(piece)) ** rng.random())])
        data = data[:at] + piece * times + data[at + rng.choice([0, 0, 1, 3]) :]
    return data


def table(suffix):
    with tempfile.TemporaryDirectory() as folder:
        lb.save(lb.load("wood-berry"), path := Path(folder, f"plant.{suffix}"))
        return path.read_bytes()


def marker():
    key = read_key(STORED / "key.toml")
    (variant,) = map(key.variant, key.students)
    plant, tasks = variant.plant, variants.tasks(key.assignment, variant)

    def marks(data):
        found = submissions.read("a.ipynb", data)
        if found.problem:
            raise lb.LoopbookError(found.problem)
        answers = {record.exercise: record.answer for record in found.records}
        assert all(0 <= mark(task, plant, answers.get(task.name)).score <= task.points for task in tasks)

    return marks


def accepts(read, data):
    try:
        read(data)
    except lb.LoopbookError:
        return False
    return True


def trial(read, data):
    """Return whether the input was read, the seconds, and the peak bytes of a second run, since tracing is slow."""
    start = time.perf_counter()
    accepted = accepts(read, data)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    accepts(read, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return accepted, seconds, peak


def fuzz(count=3000, first=0):
    readers = {
        "expression": (EXPRESSIONS, 3000, lambda data: lb.parse(data.decode(errors="replace"))),
        "CSV table": ([table("csv")], 10**6, lambda data: parse_plant(data, "a.csv")),
        "xlsx table": ([table("xlsx")], 10**6, lambda data: parse_plant(data, "a.xlsx")),
        "TOML plant": ([table("toml")], 10**6, lambda data: parse_plant(data, "a.toml")),
        "record": (RECORDS, 10**6, lambda data: parse_step_test(io.BytesIO(data), "a.csv", Request([2], [3], start=1))),
        "submission, with marking": ([(STORED / "submission.json").read_bytes()], 10**6, marker()),
    }
    print("| reader | inputs | read | refused | slowest | most memory |\n|---|---|---|---|---|---|")
    for name, (samples, most, read) in readers.items():
        trials = []
        for seed in range(first, first + count):
            rng = random.Random(seed)
            try:
                trials.append(trial(read, damaged(rng, rng.choice(samples), most)))
            except Exception as error:
                error.add_note(f"{name}, seed {seed}")
                raise
        accepted, seconds, peaks = zip(*trials)
        worst = f"{max(seconds):.2f} s (seed {first + seconds.index(max(seconds))}) | {max(peaks) / 1e6:.1f} MB"
        print(f"| {name} | {count:,} | {sum(accepted):,} | {count - sum(accepted):,} | {worst} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", r"a\.\w+: (Did not use|Read the sheet)")
    fuzz(*map(int, sys.argv[1:]))
