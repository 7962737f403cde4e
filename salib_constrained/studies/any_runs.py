"""The one way in for any runs: `analyze.surrogate`, `run` and `suggest` all take it."""

from typing import Any

from .._arrays import Seed
from .._progress import in_stages, working
from ..data.runs import Runs
from ..results.several import Results
from .described.description import Description
from .outcomes.condition import outcomes_of
from .outcomes.study import OutcomeStudy
from .questions.indices import IndexStudy
from .surrogate import Source, Surrogate, attach


@working("Analysing")
def analysed(
    runs: Runs,
    nan_policy: str,
    conf_level: float,
    second_order: bool = False,
    shapley: bool = False,
    outcome: str | None = None,
    regressor: Any = None,
    seed: Seed = None,
) -> tuple[Results, list[IndexStudy]]:
    """The results with their surrogate, and the studies behind them."""
    options = bool(second_order), bool(shapley), regressor
    if outcome is None:
        study = IndexStudy(Description.of(runs, nan_policy), *options)
        results = study.analysed(conf_level, seed)
        study.integration.design.release()
        attach(results, Source(runs, nan_policy, regressor, study.predictions))
        return results, [study]
    found, studies = {}, list[IndexStudy]()
    for name, each in in_stages(outcomes_of(outcome, runs).items()):
        studies.append(study := OutcomeStudy(each, runs, nan_policy, *options))
        (found[name],) = study.analysed(conf_level, seed).values()
        study.integration.design.release()
        own, made = each.read(runs), study.predictions
        whole = sum(len(one.outputs) for one in made) == len(own.outputs)
        source = Source(own, nan_policy, regressor, made if whole else None)
        found[name].surrogate = Surrogate(source)
    results = Results(found, runs.axis)
    if len(found) > 1:
        results._placed(runs.coordinates)
        results.surrogate = Surrogate(Source(runs, nan_policy, regressor))
    return results, studies
