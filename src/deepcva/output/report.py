"""report.html, and the other files of a finished run."""

import base64
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, PackageLoader

from deepcva import headline
from deepcva import tables as plain_tables
from deepcva.output import files, terms
from deepcva.output import report_tables as tables
from deepcva.output.amounts import Amounts
from deepcva.output.folder import FINISHED, REPORT, RESULT
from deepcva.output.plots import LARGEST
from deepcva.problem.bank import Bank
from deepcva.problem.problem import Problem
from deepcva.result import Result
from deepcva.text import counted, label

ROWS_SHOWN = 1000  # of any table, so that the page opens quickly


def page(problem: Problem | Bank, result: Result, pictures: Mapping[str, bytes]) -> str:
    environment = Environment(loader=PackageLoader("deepcva.output", ""), autoescape=True, trim_blocks=True)
    money = Amounts.of(result)
    return environment.get_template("report.html.jinja").render(
        result=result,
        facts=tables.facts(result),
        input_files=tables.input_files(result),
        closeouts={label(name): terms.closeout(name) for name in result.closeouts},
        adjustments=tables.adjustments(result, money),
        notes=headline.notes(result.closeouts, result.understatement, money.with_error),
        exposures=tables.exposures(result, money),
        totals=tables.total_sensitivities(result, money),
        contributions=tables.contributions(result, money),
        sensitivities=tables.sensitivities(result, money),
        errors=tables.errors(result, money),
        sections=problem.sections(),
        pictures={name: base64.b64encode(picture).decode() for name, picture in pictures.items()},
        counted=counted,
        largest=LARGEST,
        most=ROWS_SHOWN,
    )


def write(folder: Path, problem: Problem | Bank, result: Result, pictures: Mapping[str, bytes]) -> None:
    """result.json comes last: where it exists without a warning that says otherwise, the run is complete."""
    for name, rows in plain_tables.of(result).items():
        if f"{name}.csv" in FINISHED:
            files.write_csv(folder / f"{name}.csv", list(rows[0]), (row.values() for row in rows))
    files.write(folder / REPORT, page(problem, result, pictures))
    files.write_json(folder / RESULT, result.to_dict())
