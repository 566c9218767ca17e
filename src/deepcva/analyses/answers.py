"""The answers to a run's questions, once its adjustments are known. Each finished change is kept in the checkpoint."""

import json
from dataclasses import astuple, replace
from typing import Any

from deepcva.analyses import capital, explain, limits, new_deal, scenarios
from deepcva.analyses.explain import Previous
from deepcva.analyses.questions import Questions
from deepcva.book.changes import Change, Changes, size_of
from deepcva.book.resolver import Moved, Resolver
from deepcva.problem import description
from deepcva.result import Result, as_plain, with_numbers
from deepcva.routing import Router


class Desk:
    def __init__(self, router: Router, result: Result) -> None:
        self.router, self.context, self.missed = router, router.context, list[str]()
        self.changes = Changes(router.context, router.efforts, router.bank.reported)
        self.failed = {name for name, own in result.netting_sets.items() if own.error}
        self.levels = {
            name: {key: getattr(own, key).estimate for key in explain.FIGURES} for name, own in result.closeouts.items()
        }

    def _change(self, title: str, asked: object, before: Resolver, after: Resolver, names: list[str]) -> Change:
        """A change that missed its tolerance is tried again when the run is resumed."""
        context, names = self.context, [name for name in names if name not in self.failed]
        key = description.digest([asked, names, context.settings.tolerance])
        if key in context.answers:
            return Change(**with_numbers(json.loads(context.answers[key])))
        found = self.changes(before, after, names, {name: size_of(own) for name, own in self.levels.items()})
        if found.converged:
            context.answers[key] = json.dumps(as_plain(vars(found)))
            context.save()
        else:
            self.missed.append(title)
        return found

    def scenarios(self, questions: Questions, result: Result) -> Result:
        found, base = dict[str, Any](), self.router.resolve
        for done, own in enumerate(questions.scenarios):
            self.context.monitor.progress.show("scenarios", done / len(questions.scenarios), own.name)
            asked, names = list(map(astuple, own.shifts)), own.reached(base.bank)
            moved = Moved(own.bank, base)
            change = self._change(f"scenario {own.name}", asked, base, moved, names)
            found[own.name] = scenarios.answer(result, change.total, change.by_set)
            if questions.regulation:
                is_credit = all(shift.kind == "credit" for shift in own.shifts)
                same = {key: v for key, v in capital.values_in(result).items() if is_credit or key not in names}
                stressed = capital.of(moved, questions.regulation, same)
                found[own.name]["capital"] = stressed.total
                for name, figures in stressed.by_set.items():
                    found[own.name]["netting_sets"][name]["saccr"] = figures
        return replace(result, scenarios=found)

    def explain(self, previous: Previous, result: Result) -> Result:
        """Backward from today, so that each step's tolerance knows the level that it ends at."""
        changes, after = dict[str, Change](), None
        for done, step in enumerate(reversed(previous.steps)):
            self.context.monitor.progress.show("explaining", done / len(previous.steps), step.name)
            before, after = Resolver(step.before), after or Resolver(step.after)
            change = self._change(f"step {step.name}", [previous.digest, step.name], before, after, step.reached)
            changes, after = {step.name: change} | changes, before
            for name, level in self.levels.items():
                self.levels[name] = {key: value - change.total[name][key].estimate for key, value in level.items()}
        totals, by_set = ({name: getattr(own, part) for name, own in changes.items()} for part in ("total", "by_set"))
        return explain.answer(previous, result, totals, by_set)


def answered(questions: Questions, router: Router, result: Result) -> Result:
    result = new_deal.completed(router, result)
    today = router.bank.origin.valuation_date
    result = replace(result, limits=limits.rows(questions.limits, result, router.band_peaks, today))
    if regulation := questions.regulation:
        found = capital.of(router.resolve, regulation, capital.values_in(result))
        result = capital.added_to(result, capital.with_deal(router.bank, regulation, found))
    desk = Desk(router, result)
    result = desk.scenarios(questions, result)
    result = desk.explain(questions.previous, result) if questions.previous else result
    if not desk.missed:
        return result
    advice = "Raise solver.max_seconds or solver.max_paths, or the tolerance"
    warning = f"The tolerance was not met for {', '.join(desk.missed)}, so the intervals are wider. {advice}."
    return replace(result, converged=False, warnings=[*result.warnings, warning])
