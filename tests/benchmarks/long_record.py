"""Time and peak memory of reading a wide record, beside NumPy's loadtxt: python tests/benchmarks/long_record.py."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

COLUMNS, ROWS = 100, 254_000  # 178 MB
MOST_MEGABYTES = 1000
READ = "lb.read_step_test(path, list(range(2, {0} + 2)), list(range(50, {1} + 50)), time=1)"
READERS = {
    "loopbook, 3 + 5 columns": READ.format(3, 5),
    "loopbook, 20 + 20 columns": READ.format(20, 20),
    "numpy.loadtxt, 9 columns": "np.loadtxt(path, delimiter=',', skiprows=1, usecols=range(9))",
}
TRIAL = """
import resource, sys, time, numpy as np, loopbook as lb
path, start = sys.argv[1], time.process_time()
{}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def write(path, rows):
    values = np.random.default_rng(0).uniform(10, 99, (1000, COLUMNS - 1))
    lines = [",".join(f"{value:.3f}" for value in row) for row in values]
    with path.open("w") as file:
        print("time", *(f"tag{k}" for k in range(1, COLUMNS)), sep=",", file=file)
        for k in range(rows):
            print(k, lines[k % 1000], sep=",", file=file)


def main():
    print("| reader | file | CPU time | peak memory |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (ROWS // 10, ROWS):
            write(path := Path(folder, "record.csv"), rows)
            for name, call in READERS.items():
                printed = subprocess.check_output([sys.executable, "-c", TRIAL.format(call), path])
                seconds, peak = map(float, printed.split())
                print(f"| {name} | {path.stat().st_size / 1e6:.0f} MB | {seconds:.1f} s | {peak:.0f} MB |", flush=True)
                if peak > MOST_MEGABYTES:
                    sys.exit(f"That is more than {MOST_MEGABYTES} MB.")


if __name__ == "__main__":
    main()
