"""report.xlsx."""

import openpyxl
import pytest

import deepcva

NAME = "=1+1 and a very long name of a counterparty in Zürich"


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


def test_names_stay_text_in_the_workbook(folder):
    sheet = openpyxl.load_workbook(folder / "report.xlsx")["netting_sets"]
    row = {title.value: cell for title, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (row["netting_set"].value, row["netting_set"].data_type) == (NAME, "s")
    assert row["cva"].value == pytest.approx(
        deepcva.load(folder).netting_sets[NAME].closeouts["replacement"].cva.estimate
    )
