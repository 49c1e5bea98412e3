"""A comparison is right if each clearing is, and its tables follow from theirs."""

from collections.abc import Iterator

from analysis.checks import clear
from analysis.checks.condition import Condition, not_verified, of_part, same_figures, same_table
from analysis.checks.summary import OF_THE_RUN
from analysis.comparison.run import MODELS, comparison_tables, inputs_of, price_errors
from cases.results.result import Result


def conditions(result: Result) -> Iterator[Condition]:
    runs, summary = {}, result.summary
    for model in ("ac", "dc", *(["lossless"] if result.inputs.typed.losses else [])):
        runs[model] = {
            name.removeprefix(f"{model}_"): table
            for name, table in result.tables.items()
            if name.startswith(f"{model}_")
        }
        one = Result(summary[model], runs[model], inputs_of(model, result.inputs))
        yield Condition(f"{MODELS[model]}: the claim of a solution", float(not one.solved), 0.0)
        for found in clear.conditions(one):
            yield of_part(found, MODELS[model], f"{model}_", f"summary.{model}.")
    expected = comparison_tables(runs, summary["ac"]["step_hours"])
    for name, table in expected.items():
        yield same_table(f"{name}.csv", result.tables[name], table, f"{name}.csv")
    figures = {name: summary["ac"][name] for name in ("objective", "periods", "step_hours")}
    figures["price_error"] = price_errors(expected["prices"])
    is_proved = all(summary[model]["status"] == "optimal" for model in runs)
    figures["status"] = "optimal" if is_proved else "feasible"
    yield same_figures("the summary", summary, figures)
    yield not_verified(OF_THE_RUN, "summary.residuals.*", "summary.*.notes")
