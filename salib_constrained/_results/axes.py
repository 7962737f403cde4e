"""The places of several outputs: numbers or dates along an axis, and grids of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._utils.shapes import VARIABLE, Coordinates, places_of
from .indices import Indices, numbers_of


def grid_of(dimensions: Coordinates) -> tuple[dict[str, pd.Index], np.ndarray]:
    """Each dimension's labels, and in each cell its output's number, or -1 for none."""
    axes, codes = {}, []
    for dim, labels in dimensions.items():
        places = (
            None
            if dim == VARIABLE or not isinstance(labels[0], str)
            else places_of(labels)
        )
        numbering, axes[dim] = pd.Index(
            labels if places is None else places
        ).factorize()
        codes.append(numbering)
    cells = np.full([len(axis) for axis in axes.values()], -1)
    cells[tuple(codes)] = np.arange(len(codes[0]))
    return axes, cells


def as_dataset(results: Mapping[str, Indices], dimensions: Coordinates) -> Any:
    try:
        import xarray
    except ImportError:
        raise ValueError(
            'to_xarray needs xarray. Install the extra, as in: pip install ".[xarray]"'
        ) from None
    (axes, cells), every = grid_of(dimensions), list(results.values())
    arrays: dict[str, Any] = {}
    for fact in ("mean", "variance", "surrogate_r2", "noise_share"):
        arrays[f"output_{fact}" if fact in every[0] else fact] = [
            getattr(result, fact) for result in every
        ]
    tables = [numbers_of(result) for result in every]
    for key in dict.fromkeys(key for table in tables for key in table):
        # An output without noise is its own mean.
        arrays[key] = [t.get(key, t.get(key.replace("_of_mean", ""))) for t in tables]
    variables = {}
    for key, values in arrays.items():
        padded = np.array([*values, np.nan * np.asarray(values[0])])
        inputs = [[], ["input"], ["with", "input"]][padded.ndim - 1]
        variables[key] = [*axes, *inputs], padded[cells]
    names = {"input": every[0].names} | (
        {"with": every[0].names} if "S2" in every[0] else {}
    )
    return xarray.Dataset(variables, axes | names)
