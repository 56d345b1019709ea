"""docs/teaching.md on a real JupyterHub, from handing out to grading: python tests/benchmarks/hub.py.

The hub listens on loopback only, with a random password, and keeps its users' homes in a temporary folder.
"""

import contextlib
import csv
import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import lab  # noqa: E402

MANUAL = (Path(__file__).parents[2] / "docs" / "teaching.md").read_text(encoding="utf-8")
(CONFIGURATION,) = re.findall(r"^```py\n(.*?)^```", MANUAL, re.M | re.S)
HAND_OUT, COLLECT = re.findall(r"^```bash\n(.*?)^```", MANUAL, re.M | re.S)
EXPORT = """Student,ID,SIS User ID,SIS Login ID,Section,Week 3 (4411)
    Points Possible,,,,,15.00
"Lovelace, Ada",7001,S1,ada,A,{}
"Ost, Ben",7002,S2,ben,A,{}
"""
NOTEBOOK = "jupyterapp.shell.currentWidget"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def hub(folder, password):
    port = free_port()
    arguments = ["--allow-root", "--LabApp.expose_app_in_browser=True", *lab._OFFLINE]
    settings = {
        "JupyterHub.bind_url": f"http://127.0.0.1:{port}",
        "JupyterHub.hub_bind_url": f"http://127.0.0.1:{free_port()}",
        "ConfigurableHTTPProxy.api_url": f"http://127.0.0.1:{free_port()}",
        "JupyterHub.authenticator_class": "dummy",
        "DummyAuthenticator.password": password,
        "Authenticator.allow_all": False,
        "Authenticator.allowed_users": {"ada", "ben"},
        "JupyterHub.spawner_class": "simple",
        "SimpleLocalProcessSpawner.home_dir_template": str(folder / "homes" / "{username}"),
        "Spawner.ip": "127.0.0.1",
        "Spawner.args": arguments,
        "Spawner.cmd": ["false"],  # the manual's own lines must replace it
        "Spawner.http_timeout": 120,
        "Spawner.env_keep": ["PATH", "PYTHONPATH", "LANG"],
        "Spawner.environment": {"OPENBLAS_NUM_THREADS": "1"},
    }
    lines = [f"c.{name} = {value!r}\n" for name, value in settings.items()]
    (folder / "jupyterhub_config.py").write_text("".join(lines) + CONFIGURATION)
    with open(folder / "hub.log", "w") as log:
        process = subprocess.Popen([sys.executable, "-m", "jupyterhub"], cwd=folder, stdout=log, stderr=log)
    try:
        while "JupyterHub is now running" not in (folder / "hub.log").read_text():
            assert process.poll() is None, (folder / "hub.log").read_text()
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}", psutil.Process(process.pid)
    finally:
        process.terminate()
        process.wait(60)


def log_in(browser, address, user, password):
    page = lab.new_page(browser)
    page.goto(f"{address}/hub/login")
    page.fill("[name=username]", user)
    page.fill("[name=password]", password)
    page.keyboard.press("Enter")
    page.wait_for_function("window.jupyterapp")
    return page


def command(page, name):
    page.evaluate("name => jupyterapp.commands.execute(name)", name)


def run_all(page):
    command(page, "notebook:clear-all-cell-outputs")
    command(page, "notebook:run-all-cells")
    page.wait_for_function(lab._IDLE)


def open_and_run(page, address, user, path):
    page.goto(f"{address}/user/{user}/lab/workspaces/{secrets.token_hex(4)}/tree/{path}")
    page.wait_for_function(f"window.jupyterapp && {NOTEBOOK}?.sessionContext?.session?.kernel?.status == 'idle'")
    page.locator("#jupyterlab-splash").wait_for(state="detached")
    run_all(page)


def set_lambdas(page, lambdas):
    """Type each λ into its box, and return the panel."""
    panel = lab.cell(page, "shows_code")
    for label, value in zip(("λ₁", "λ₂"), lambdas):
        before = panel.locator(".design-code").inner_text()
        readout = lab.control(panel, label).locator("input")
        readout.fill(value)
        readout.press("Enter")
        panel.locator(".design-code", has_not_text=before).wait_for()
    return panel


def select_answer(page, exercise):
    """Put the cursor into an exercise's cell, with its first line selected."""
    page.evaluate(
        f"""async words => {{
            const notebook = {NOTEBOOK}.content;
            notebook.activeCellIndex = notebook.widgets.findIndex(c => c.model.sharedModel.getSource().includes(words));
            await notebook.scrollToItem(notebook.activeCellIndex, 'center');
        }}""",
        f'work.submit("{exercise}"',
    )
    page.locator(".jp-Cell.jp-mod-active .cm-line").first.click()
    page.keyboard.press("Home")
    page.keyboard.press("Shift+End")


def restart_and_save(page):
    page.evaluate(f"{NOTEBOOK}.sessionContext.restartKernel()")
    run_all(page)
    page.evaluate(f"{NOTEBOOK}.context.save()")


def memory(processes):
    """Return the resident and the proportional memory of some processes, in MiB."""
    sizes = [process.memory_full_info() for process in processes]
    return f"{sum(size.rss for size in sizes) / 2**20:.0f} | {sum(size.pss for size in sizes) / 2**20:.0f}"


def server_of(root, user):
    (server,) = (child for child in root.children() if child.environ().get("JUPYTERHUB_USER") == user)
    return [server, *server.children(recursive=True)]


def main(folder):
    def shell(script):
        subprocess.run(["bash", "-ec", script], cwd=folder, env=os.environ | {"HOMES": f"{folder}/homes/"}, check=True)

    (folder / "export.csv").write_text(EXPORT.format("", ""))
    shell('loopbook assign liu --roster export.csv --id-column "SIS Login ID" -o week3')
    password, rows = secrets.token_hex(16), {}
    with hub(folder, password) as (address, root), lab.browser() as browser:
        pages = {user: log_in(browser, address, user, password) for user in ("ada", "ben")}
        shell(HAND_OUT)
        for user, page in pages.items():
            solution = (folder / "week3" / "solutions" / user / "liu.ipynb").read_text(encoding="utf-8")
            open_and_run(page, address, user, "week3/liu.ipynb")
            panel = set_lambdas(page, re.search(r"That is at λ = ([^ ,]+), ([^ ]+)\.", solution).groups())
            # Ada pastes the panel's line. Ben submits the panel itself, which the restart resets.
            panel.locator(".design-code").click()
            page.keyboard.press("Control+C")
            select_answer(page, "lambdas")
            if user == "ada":
                page.keyboard.press("Control+V")
            else:
                page.keyboard.insert_text("answer = panel.loop.controller")
            restart_and_save(page)
        rows["a student with the assignment running"] = memory(server_of(root, "ada"))
        open_and_run(pages["ada"], address, "ada", "workbooks/jensen.ipynb")
        rows["with the jensen workbook running too"] = memory(server_of(root, "ada"))
        proxies = [child for child in root.children() if "JUPYTERHUB_USER" not in child.environ()]
        rows["the hub and its proxy"] = memory([root, *proxies])
        shell(COLLECT)
    shell("loopbook grade handed-in --key week3/key.toml --gradebook export.csv --column 'Week 3' -o upload.csv")
    with open(folder / "upload-sheet.csv", encoding="utf-8-sig", newline="") as file:
        ada, ben = csv.DictReader(file)
    assert float(ada["lambdas"]) == 4 and "untouched" not in ada["status"], ada
    assert "untouched panel in lambdas" in ben["status"], ben
    assert (folder / "upload.csv").read_text() == EXPORT.format(4, 0)
    print("| | resident, MiB | proportional, MiB |\n|---|---|---|")
    print(*(f"| {name} | {sizes} |" for name, sizes in rows.items()), sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
