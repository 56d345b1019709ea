"""The static site. The live tests need a copy of Pyodide in LOOPBOOK_PYODIDE, and are skipped without one."""

import base64
import io
import json
import os
import re
import time
from collections import namedtuple
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

import classroom
import hosting
import lab
import loopbook as lb
from loopbook.cli import main
from loopbook.cli import site as command
from loopbook.cli.notebooks import WORKBOOKS, shipped
from loopbook.identification import simulated_test
from loopbook.papers import PAPERS, figures_of

PYODIDE = os.environ.get("LOOPBOOK_PYODIDE")
IS_WANTED = bool(PYODIDE or os.environ.get("CI"))
pytestmark = [
    pytest.mark.xdist_group("site"),
    pytest.mark.skipif(not IS_WANTED, reason="Building the site takes minutes. Set CI=true to test it."),
]
live = pytest.mark.skipif(not PYODIDE, reason="LOOPBOOK_PYODIDE does not name a copy of Pyodide.")
expect.set_options(timeout=60_000)
Visit = namedtuple("Visit", "page server size")
BANNER, NOTEBOOK = "#loopbook-starting", "jupyterapp.shell.currentWidget"


def file_of(workbook):
    return command.live.address(workbook).partition("=")[2]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("host") / "book"
    assert main(["site", str(folder)]) == 0
    return folder


@pytest.fixture
def server(site):
    with hosting.served(site) as own:
        yield own


class Links(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.targets, self.ids = set(), {""}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.targets |= {value for name, value in attributes if name in ("href", "src")}
        self.ids |= {value for name, value in attributes if name == "id"}


def pages(site):
    return sorted(path for path in site.rglob("*.html") if not {"live", "_static"} & set(path.relative_to(site).parts))


def test_no_link_is_dead(site):
    parsed = {page: Links(page) for page in pages(site)}
    assert len(parsed) > 40
    for page, links in parsed.items():
        for link in (urlsplit(target) for target in links.targets):
            if not link.scheme:
                target = (page.parent / unquote(link.path)).resolve() if link.path else page
                assert target.is_file() and not link.path.startswith("/"), (page.name, link)
                assert target not in parsed or unquote(link.fragment) in parsed[target].ids, (page.name, link)


def test_the_pages_hold_the_book(site):
    for name in WORKBOOKS:
        page = (site / "workbooks" / f"{name}.html").read_text(encoding="utf-8")
        prose = re.sub(r"<(pre|script|style).*?</\1>|<[^>]*>", "", page, flags=re.S)
        assert "<math" in page and "_images/" in page and page.count(command.live.address(name)) > 1
        assert "▸" not in prose, name
        assert "$" not in prose and "\\frac" not in prose, name
    for paper in PAPERS:
        page = (site / "papers" / f"{paper}.html").read_text(encoding="utf-8")
        assert page.count("<img") == sum(bool(figure.charts) for figure in figures_of(paper))
        assert "Claims that agree" in page
    reference = Links(site / "reference" / "loopbook.html").ids
    assert [name for name in lb.__all__ if f"loopbook.{name}" not in reference] == ["s"]  # it has no docstring


def test_every_page_loads_by_itself_and_fits_a_phone(site, browser, server):
    with hosting.visitor(browser, server, width=390) as page:
        for path in pages(site):
            page.goto(server.address + path.relative_to(site).as_posix())
            assert page.evaluate("document.documentElement.scrollWidth") <= 390, path.name
        page.goto(f"{server.address}search.html?q=Niederlinski")
        expect(page.locator("#search-results")).to_contain_text("Basics: from one loop to many")
    assert [request for request in server.refused if "favicon" not in request] == []


def test_it_replaces_nothing_unasked(site, tmp_path, capsys):
    (tmp_path / "thesis.txt").write_text("mine")
    for arguments, cause in (
        ([tmp_path, "--force"], "other files"),
        ([site], "--force"),
        ([tmp_path / "thesis.txt"], "is a file"),
        ([tmp_path / "thesis.txt" / "book"], "is a file"),
        ([tmp_path / "new", "--pyodide", tmp_path], "no full Pyodide"),
    ):
        assert main(["site", *map(str, arguments)]) == 2 and cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


def test_the_front_page_has_one_button_and_a_picture_on_its_first_screen(browser, server):
    with hosting.visitor(browser, server) as page:
        page.goto(server.address)
        article = page.locator("article")
        assert article.locator("a.live").count() == 1 and article.locator("li").count() == 0
        assert article.locator("a.live").bounding_box()["y"] < article.locator("img").bounding_box()["y"] < 400


def test_pictures_follow_the_dark_theme_and_brackets_stretch(browser, server):
    def paper_of_a_picture():
        shot = page.locator(".cell_output img").first.screenshot()
        return np.median(imread(io.BytesIO(shot))[..., :3])

    with hosting.visitor(browser, server) as page:
        page.goto(f"{server.address}workbooks/basics.html")
        assert paper_of_a_picture() > 0.9
        page.emulate_media(color_scheme="dark")
        assert paper_of_a_picture() < 0.15
        assert page.evaluate("document.fonts.ready.then(all => [...all].map(font => font.status))") == ["loaded"]
        bracket, matrix = (page.locator(part).first.bounding_box() for part in ("mo:has(+ mtable)", "mo + mtable"))
        assert bracket["height"] > 0.9 * matrix["height"] > 40


def test_a_search_result_opens_at_the_term(browser, server):
    with hosting.visitor(browser, server) as page:
        page.goto(f"{server.address}search.html?q=Niederlinski")
        page.locator('#search-results a[href$="workbooks/basics.html"]').first.click()
        expect(page.locator("article .highlighted").first).to_be_in_viewport()
        assert page.evaluate("scrollY") > 800


def test_the_live_book_says_when_python_is_out_of_reach_and_survives_a_reload(browser, server):
    with hosting.visitor(browser, server, width=390) as page:
        page.goto(server.address + command.live.address("liu"))
        for is_first in (True, False):
            expect(page.locator(BANNER)).to_contain_text("could not be fetched from cdn.jsdelivr.net")
            assert page.evaluate("jupyterapp.shell.currentWidget.title.label") == file_of("liu")
            assert page.locator(".jp-NotebookPanel").bounding_box()["width"] > 280
            if is_first:
                with page.expect_navigation():
                    page.get_by_role("button", name="Save and reload").click()


def test_a_part_of_jupyterlab_that_does_not_arrive_is_named(browser, server):
    server.failing = "jlab_core"
    with hosting.visitor(browser, server) as page:
        page.goto(server.address + command.live.address("liu"))
        expect(page.locator(BANNER)).to_contain_text(re.compile("jlab_core.* could not be fetched"))


def test_a_saved_copy_does_not_hide_a_newer_workbook(browser, server):
    text_of = """async name =>
        (await jupyterapp.serviceManager.contents.get(name, {content: true})).content.cells[0].source + ''"""
    with hosting.visitor(browser, server) as page:
        page.goto(server.address + command.live.address("start"))
        expect(page.locator(BANNER)).to_contain_text("could not be fetched")
        assert "Run All Cells" not in page.evaluate(text_of, file_of("start"))
        assert page.get_by_text("newer version").count() == 0
        page.evaluate(f"{NOTEBOOK}.model.cells.get(0).sharedModel.setSource('My notes')")
        page.evaluate(f"{NOTEBOOK}.model.setMetadata('loopbook_digest', 'of an earlier site')")
        with page.expect_navigation():
            page.get_by_role("button", name="Save and reload").click()
        page.get_by_role("button", name="Open the new one").click()
        expect(page.get_by_role("heading", name="Start here")).to_be_visible()
        assert page.evaluate(text_of, f"my-copy-of-{file_of('start')}") == "My notes"
        page.evaluate(f"book = {NOTEBOOK}.content; book.scrollToItem(book.widgets.length - 1)")
        page.get_by_role("link", name="Liu, Zhang").click()
        page.wait_for_url(f"**/*{file_of('liu')}")


@live
def test_a_failed_download_of_python_is_reported_at_once(browser, server):
    server.failing = ".wasm"
    with hosting.visitor(browser, server, PYODIDE) as page:
        page.goto(server.address + command.live.address("start"))
        expect(page.locator(BANNER)).to_contain_text(re.compile("pyodide.asm.wasm could not be fetched.*503.*reload"))
        assert time.monotonic() - server.failed_at < 10


def elsewhere(server):
    return [request for request in server.refused if not request.startswith("GET /")]


def upload(page, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload Files").click()
    chooser.value.set_files(path)
    return page.locator(".jp-DirListing").get_by_text(path.name, exact=True)


def execute(page, code):
    request = "requestExecute({code}).done.then(reply => reply.content.evalue ?? '')"
    assert page.evaluate(f"code => {NOTEBOOK}.sessionContext.session.kernel.{request}", code) == ""


def finish(page):
    page.wait_for_function(hosting.FINISHED)
    assert page.evaluate(hosting.COMPLAINTS) == []


def imports_matplotlib(workbook):
    return "import matplotlib" in (shipped() / f"{workbook}.ipynb").read_text(encoding="utf-8")


@live
class TestOneVisit:
    """Python takes longer to start than most workbooks take to run, so these tests share one."""

    @pytest.fixture(scope="class")
    @classmethod
    def visit(cls, site, browser):
        with hosting.served(site) as server, hosting.visitor(browser, server, PYODIDE) as page:
            page.goto(f"{server.address}workbooks/start.html")
            page.get_by_role("link", name="Run it live").click()
            expect(page.locator(BANNER)).to_contain_text("of 3")
            finish(page)
            yield Visit(page, server, sum(size for size, _ in server.sent))
        assert elsewhere(server) == []  # a POST or a PUT would be among them

    @staticmethod
    def run(page, name):
        """Put a workbook's cells in the open notebook, and run them with no names left from the last."""
        execute(page, "get_ipython().run_line_magic('reset', '-f')")
        fetched = f"await (await fetch('../files/{file_of(name)}')).json()"
        page.evaluate(f"async () => {NOTEBOOK}.model.fromJSON({fetched})")
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        finish(page)

    @staticmethod
    def download(page):
        with page.expect_download() as download:
            page.evaluate("jupyterapp.commands.execute('loopbook:download')")
        return download.value.suggested_filename

    def test_a_first_visit_is_under_55_mb(self, visit):
        assert 40e6 < visit.size < 55e6

    def test_a_record_is_fitted_without_leaving_the_browser(self, visit, tmp_path):
        page = visit.page
        record = simulated_test(3 * lb.delay(4) / (20 * lb.s + 1), end=400, noise=0.002)
        rows = map("{:.2f},{:g},{:.4f}".format, record.t, record.u[:, 0], record.y[:, 0])
        (tmp_path / "log.csv").write_text("\n".join(["time,valve,temperature", *rows]))
        page.evaluate(hosting.ONLY_CELL, "from loopbook_widgets import RecordPicker\nRecordPicker()")
        finish(page)
        picker = lab.cell(page, "RecordPicker(")
        with page.expect_file_chooser() as chooser:
            picker.get_by_role("button", name="Open a record").click()
        chooser.value.set_files(tmp_path / "log.csv")
        picker.get_by_label("valve", exact=True).select_option("input")
        picker.get_by_label("temperature", exact=True).select_option("output")
        picker.get_by_role("button", name="Fit").click()
        expect(picker.locator("table")).to_contain_text(re.compile(r"one lag\s*(3|2\.99\d?|3\.00\d) ±"))

    def test_a_workbook_reads_an_uploaded_file_and_saves_beside_it(self, visit, tmp_path):
        page = visit.page
        lb.save(lb.load("wood-berry"), tmp_path / "column.toml")
        upload(page, tmp_path / "column.toml").wait_for()
        execute(page, "import loopbook as lb; lb.save(lb.load('column.toml'), 'mine.toml')")
        saved = page.evaluate("jupyterapp.serviceManager.contents.get('mine.toml', {content: true, format: 'base64'})")
        assert base64.b64decode(saved["content"]) == (tmp_path / "column.toml").read_bytes()

    def test_a_download_with_cells_that_have_not_run_comes_with_a_warning(self, visit):
        page = visit.page
        page.evaluate(hosting.ONLY_CELL, "1 + 1")
        finish(page)
        page.evaluate("jupyterapp.commands.execute('notebook:clear-all-cell-outputs')")
        assert self.download(page) == file_of("start")
        expect(page.get_by_text("1 cell has not run")).to_be_visible()
        page.evaluate(hosting.ONLY_CELL, "1 / 0")
        page.wait_for_function(hosting.FINISHED)
        self.download(page)
        expect(page.get_by_text("ends in an error")).to_be_visible()
        expect(page.get_by_text("1 cell has not run")).to_have_count(0)
        page.evaluate(f"{NOTEBOOK}.model.cells.get(0).sharedModel.setSource('1 + 2')")
        self.download(page)
        expect(page.get_by_text("1 cell has not run")).to_be_visible()
        page.evaluate(f"{NOTEBOOK}.model.cells.get(0).sharedModel.setSource('2 + 2')")
        page.evaluate("jupyterapp.commands.execute('docmanager:download')")
        expect(page.get_by_text("as it was last saved")).to_be_visible()

    def test_a_package_that_does_not_arrive_is_named_and_can_be_asked_for_again(self, visit):
        visit.server.failing = "/pytz"
        visit.page.evaluate(hosting.ONLY_CELL, "import pytz")
        expect(visit.page.get_by_text(re.compile("pytz.* could not be fetched.*run the cell again"))).to_be_visible()
        visit.page.wait_for_function(hosting.FINISHED)
        visit.server.failing = ""
        execute(visit.page, "%pip install pytz\nimport pytz")
        expect(visit.page.locator(BANNER)).to_have_count(0)

    def test_on_a_phone_sliders_fit_and_circles_are_round(self, visit):
        page = visit.page
        page.evaluate("jupyterapp.shell.collapseLeft()")
        page.set_viewport_size({"width": 390, "height": 800})
        page.evaluate(hosting.ONLY_CELL, "from loopbook_widgets import Start\nStart()")
        finish(page)
        for slider in lab.cell(page, "Start()").locator(".number").all():
            track, box = (slider.locator(part).bounding_box() for part in (".noUi-base", "input"))
            assert track["width"] > 70 and box["width"] > 50 and track["x"] + track["width"] < 390
        page.evaluate(hosting.ONLY_CELL, "from loopbook_widgets import Balchen\nBalchen()")
        finish(page)
        plane = lab.cell(page, "Balchen()").locator(".bqplot.figure").first
        circle = plane.locator("path.line").first.bounding_box()
        assert circle["width"] == pytest.approx(circle["height"], rel=0.05)

    # Once Matplotlib is loaded it stays, and would hide that a later workbook needs it without importing it.
    @pytest.mark.parametrize("name", sorted(WORKBOOKS, key=imports_matplotlib))
    def test_every_workbook_runs(self, visit, name):
        page = visit.page
        page.set_viewport_size({"width": 1280, "height": 800})
        page.evaluate("jupyterapp.commands.execute('apputils:dismiss-notification')")
        self.run(page, name)
        panel = lab.cell(page, page.evaluate(hosting.PANEL_CELL))
        handle, before = panel.locator(".noUi-handle").locator("visible=true").first, lab.every_curve(panel)
        if not handle.count():  # Tsay's panel has a point to drag, and no slider
            handle = panel.locator(".bqplot.figure").first.locator(".object_grp .dot").last
        lab.drag(page, handle, handle.bounding_box()["x"] + 45)
        deadline = time.monotonic() + 60
        while lab.every_curve(panel) == before and time.monotonic() < deadline:
            page.wait_for_timeout(200)
        assert before and lab.every_curve(panel) != before


@live
def test_a_classroom_without_a_network_works_an_assignment_in_haste(browser, tmp_path):
    """The assignment is opened while Python starts, and is downloaded while its cells run."""
    command.live.build(tmp_path / "work", tmp_path / "book" / "live", Path(PYODIDE), command._run)
    assert classroom.assign(tmp_path, "liu", "id\n7\n") == 0
    (issued,), (solution,) = ((tmp_path / "out" / part).rglob("*.ipynb") for part in ("students", "solutions"))
    worked = json.loads(issued.read_text()) | {"cells": json.loads(solution.read_text())["cells"]}
    (tmp_path / "liu.ipynb").write_text(json.dumps(worked))
    with hosting.served(tmp_path / "book") as server, hosting.visitor(browser, server) as page:
        page.goto(server.address + command.live.address("start"))
        expect(page.locator(BANNER)).to_contain_text("Step 2 of 3")
        upload(page, tmp_path / "liu.ipynb").dblclick()
        page.wait_for_function(f"{NOTEBOOK}.context?.path == 'liu.ipynb' && {NOTEBOOK}.sessionContext.isReady")
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        page.get_by_role("menuitem", name="File").click()
        with page.expect_download() as download:
            page.get_by_role("menuitem", name="Save and Download").click()
            expect(page.get_by_text("Cells are still running")).to_be_visible()
        download.value.save_as(tmp_path / "in" / download.value.suggested_filename)
        finish(page)
        assert page.get_by_text("started afresh").count() == 0

        page.get_by_role("tab", name=file_of("start")).click()
        page.wait_for_url(f"**/*{file_of('start')}")
        finish(page)
        page.evaluate(hosting.ONLY_CELL, "import os; os.abort()")
        expect(page.locator(BANNER)).to_contain_text(re.compile("Python has stopped: it crashed.*Reload"))
    assert elsewhere(server) == []
    (in_browser,) = classroom.grade(tmp_path, tmp_path / "in")
    (tmp_path / "in" / "liu.ipynb").write_text(json.dumps(classroom.work_through(solution)))
    (at_home,) = classroom.grade(tmp_path, tmp_path / "in", "--force")
    assert in_browser["total"] == at_home["total"] and float(at_home["total"]) > 10
