"""The waits that a reader feels, in processor time, beside those of an earlier release.

git archive f8259dd --prefix=release/ | tar -x -C FOLDER
python tests/benchmarks/waits.py FOLDER/release
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from types import SimpleNamespace

ROUNDS = 5


def measure():
    from IPython import InteractiveShell

    shell = InteractiveShell.instance()  # a kernel has this already
    shell.kernel, shown = SimpleNamespace(_allow_stdin=True), []  # as when JupyterLab runs the cell
    shell.display_pub.publish = lambda *_, **__: shown.append(time.process_time())
    start = time.process_time()
    from IPython.display import display

    from loopbook_widgets import JensenLoci, Liu

    panel = Liu()
    display(panel)
    shell.events.trigger("post_execute")
    waits = {"first import to Liu's panel": shown[0] - start, "to its map and still picture": shown[-1] - start}

    def until_the_verdict(panel, **values):
        sent = []
        panel._status.observe(lambda _: sent.append(time.process_time()), "value")
        start = time.process_time()
        panel.set(**values)
        return sent[0] - start, time.process_time() - start

    waits["a slider move in Liu's panel"] = median(until_the_verdict(panel, lambda1=3 + n / 9)[0] for n in range(9))
    waits["decoupler: the curves"], waits["decoupler: the map"] = until_the_verdict(panel, decouple=True)
    waits["PID too, unstable: the curves"], waits["PID too: the map"] = until_the_verdict(panel, form="PID")
    panel.set(form="PI", decouple=False)
    waits["PID: the curves"], waits["PID: the map"] = until_the_verdict(panel, form="PID")
    for example in ("wood-berry", "evaporator"):
        jensen = JensenLoci(example=example, form="PI")
        waits[f"a PI request that cannot be met, {example}"] = until_the_verdict(jensen, gain_margin1=1.3)[0]
        assert not jensen.solution.met
    print(json.dumps(waits))


def waits_of(root, bytecode):
    settings = {
        "PYTHONPATH": os.pathsep.join(str(root / part) for part in ("lib", "widgets")),
        "PYTHONPYCACHEPREFIX": bytecode,
        "PYTHONDONTWRITEBYTECODE": "",
        "OPENBLAS_NUM_THREADS": "1",
    }
    done = subprocess.run([sys.executable, __file__], env=os.environ | settings, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        measure()
    else:
        roots = Path(__file__).parents[2], Path(sys.argv[1])
        with tempfile.TemporaryDirectory() as bytecode:  # the first round compiles, as an installation does
            _, *runs = ([waits_of(root, bytecode) for root in roots] for _ in range(1 + ROUNDS))
        for name in runs[0][0]:
            now, then = (median(run[side][name] for run in runs) for side in (0, 1))
            print(f"| {name} | {1000 * now:.0f} ms | {1000 * then:.0f} ms | {then / now:.1f} |")
