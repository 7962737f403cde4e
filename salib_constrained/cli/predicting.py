"""The command `predict`."""

import warnings
from argparse import Namespace

import numpy as np

from ..data.runs import FailedRunsError, Runs
from ..files.named_rows import write_predictions
from ..files.tables.table import Table
from ..studies.source import Source
from ..studies.surrogate import Surrogate
from .reading import read_inputs


def predict(args: Namespace, runs: Runs, outputs: Table) -> None:
    """The rows are read before anything is fitted, so that a bad file costs no time."""
    if args.row_weights is not None:  # Rows of weight 0 get a prediction too.
        args.tables[args.model_input_file] = args.whole_table
    table, X = read_inputs(args, args.at, runs.domain)
    surrogate = Surrogate(Source(runs, getattr(args, "nan_policy", "raise")))
    try:
        values = surrogate.predict(X)
    except FailedRunsError as error:
        raise outputs.error(error.row, str(error)) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They have just been given.
        ends = surrogate.interval(X, getattr(args, "conf_level", 0.95))
    found = np.stack([values, *ends], axis=-1).reshape(len(X), -1)
    write_predictions(args.output, table, runs, X, found, args.delimiter)
