"""The report in a real browser, and the workbook beside it."""

import re
import shutil
import subprocess

import openpyxl
import pytest

import deepcva

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
NAME = "=1+1 <script>document.title='run'</script> and a very long name of a counterparty in Zürich"
MEASURE = """<script>
document.querySelectorAll("details").forEach(part => part.open = true);
const cut = [...document.querySelectorAll(".scroll, html")].filter(box => box.scrollWidth > box.clientWidth + 1);
document.title += ` cut ${cut.length} sketches ${document.querySelectorAll("svg").length}`;
</script>"""


def browse(folder, *options):
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={folder / 'profile'}"]
    command = [BROWSER, *flags, *options, (folder / "page.html").as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bank")
    book = deepcva.Portfolio(
        trades=[deepcva.Trade(id="@1", type="call", underlying="X1", quantity=1e9, strike=1, maturity=1)]
    )
    sets = [deepcva.NettingSet(name=name, claim=book, credit=deepcva.Credit(hazard=0.02)) for name in (NAME, "B")]
    terms = {"closeout": "both", "tolerance": 0.2, "risk": deepcva.Risk(paths=256)}
    deepcva.solve(market=deepcva.Lognormal(), netting_sets=sets, folder=folder, **terms)
    return folder


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="it needs Chromium or Chrome")
@pytest.mark.parametrize("width", [1440, 760], ids=["screen", "the width of a sheet of paper"])
def test_no_column_is_cut_off_and_names_stay_text(folder, tmp_path, width):
    page = re.sub(r'<meta http-equiv="Content-Security-Policy".*>', "", (folder / "report.html").read_text())
    (tmp_path / "page.html").write_text(page + MEASURE)
    shown = browse(tmp_path, f"--window-size={width},900", "--dump-dom")
    assert "<title>CVA report: 2 netting sets cut 0 sketches 2</title>" in shown


def test_names_stay_text_in_the_workbook(folder):
    sheet = openpyxl.load_workbook(folder / "report.xlsx")["netting_sets"]
    row = {title.value: cell for title, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (row["netting_set"].value, row["netting_set"].data_type) == (NAME, "s")
    assert row["cva"].value == pytest.approx(
        deepcva.load(folder).netting_sets[NAME].closeouts["replacement"].cva.estimate
    )


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="it needs Chromium or Chrome")
def test_sections_that_are_closed_on_screen_are_printed(folder, tmp_path):
    page, sizes = (folder / "report.html").read_text(), []
    for shown in (page, page.replace('class="printed set" open', 'class="printed set"')):
        (tmp_path / "page.html").write_text(shown)
        browse(tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}")
        sizes.append((tmp_path / "page.pdf").stat().st_size)
    assert 'class="printed set" open' in page and sizes[1] == pytest.approx(sizes[0], abs=1000)
