"""The one way in for any runs: `analyze.surrogate`, `run` and `suggest` all take it."""

from typing import Any, NamedTuple

from .._data.runs import Runs
from .._results.multi_output import Results
from .._utils.arrays import Seed
from .._utils.messages import in_stages, working
from .analysis import Analysis
from .dataset.dataset import Dataset
from .outcomes.condition import outcomes_of
from .outcomes.probability import Probability
from .outcomes.study import of_outcome
from .source import Source
from .surrogate import Surrogate, attach


class Analysed(NamedTuple):
    """The outputs share one analysis. Each outcome has its own, and a probability."""

    results: Results
    analyses: list[Analysis]
    probabilities: list[Probability]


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
) -> Analysed:
    """The results with their surrogate, and what lies behind them."""
    options = bool(second_order), bool(shapley), regressor
    if outcome is None:
        analysis = Analysis(Dataset.of(runs, nan_policy), *options)
        results = analysis.of_outputs(conf_level, seed)
        analysis.design.release()
        attach(results, Source(runs, nan_policy, regressor, analysis.predictions))
        return Analysed(results, [analysis], [])
    by_name, analyses, probabilities = {}, [], []
    for name, condition in in_stages(outcomes_of(outcome, runs).items()):
        analysis = Analysis(Dataset.of(condition.beside(runs), nan_policy), *options)
        by_name[name], probability = of_outcome(condition, analysis, conf_level, seed)
        analysis.design.release()
        analyses.append(analysis)
        probabilities.append(probability)
        read, made = condition.read(runs), analysis.predictions
        all_fitted = sum(len(one.outputs) for one in made) == len(read.outputs)
        source = Source(read, nan_policy, regressor, made if all_fitted else None)
        by_name[name].surrogate = Surrogate(source)
    results = Results(by_name, runs.axis)
    if len(by_name) > 1:
        results._placed(runs.coordinates)
        results.surrogate = Surrogate(Source(runs, nan_policy, regressor))
    return Analysed(results, analyses, probabilities)
