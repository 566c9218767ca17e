"""report.html, and the other files of a finished run."""

import base64
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, PackageLoader

from deepcva import headline
from deepcva.output import files, plots
from deepcva.output.folder import CONTRIBUTIONS, EXPOSURE, REPORT, RESULT, SENSITIVITIES
from deepcva.problem.problem import Problem
from deepcva.result import Result
from deepcva.text import label, with_error

ROWS_SHOWN = 2000


def _errors(result: Result) -> list[list[str]]:
    rows = [["Closeout", "Low", "High", "Standard error", "Network error", "Time-step error"]]
    for name, valuation in result.closeouts.items():
        n = valuation.adjustment
        errors = [
            f"{error:,.0f}" if error >= 100 else f"{error:.2g}"
            for error in (n.stderr, n.network_error, n.time_step_error)
        ]
        rows.append([label(name), f"{n.low:,.7g}", f"{n.high:,.7g}", *errors])
    return rows


def _sensitivities(result: Result) -> list[list[str]]:
    rows = [["Kind", "Factor", "Derivative ± standard error", "Shift", "Impact"]]
    for row in plots.largest(result, ROWS_SHOWN):
        derivative = with_error(row["derivative"], row["stderr"])
        rows.append([row["kind"], row["factor"], derivative, f"{row['shift']:.4g}", f"{row['impact']:,.4g}"])
    return rows


def page(problem: Problem, result: Result, pictures: Mapping[str, bytes]) -> str:
    environment = Environment(loader=PackageLoader("deepcva.output", ""), autoescape=True, trim_blocks=True)
    return environment.get_template("report.html.jinja").render(
        result=result,
        numbers=headline.rows(result.risk_free_value, result.closeouts, result.incremental),
        notes=headline.notes(result.closeouts, result.understatement),
        errors=_errors(result),
        sensitivities=_sensitivities(result),
        sections=problem.sections(),
        pictures={name: base64.b64encode(picture).decode() for name, picture in pictures.items()},
        most=ROWS_SHOWN,
    )


def write(folder: Path, problem: Problem, result: Result, pictures: Mapping[str, bytes]) -> None:
    """result.json comes last: where it exists without a warning that says otherwise, the run is complete."""
    if result.exposure:
        files.write_csv(folder / EXPOSURE, list(result.exposure), zip(*result.exposure.values(), strict=True))
    for name, rows in {SENSITIVITIES: result.sensitivities, CONTRIBUTIONS: result.contributions}.items():
        if rows:
            files.write_csv(folder / name, list(rows[0]), (row.values() for row in rows))
    files.write(folder / REPORT, page(problem, result, pictures))
    files.write_json(folder / RESULT, result.to_dict())
