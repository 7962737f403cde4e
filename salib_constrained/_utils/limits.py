"""The stated limits, and checks on the numbers that a user passes."""

from numbers import Integral

MAX_INPUTS = 1000
MAX_LEVELS = 1000
MAX_TEXT_LENGTH = 50_000
MAX_OPERATORS = 2000
MAX_NESTING = 50
MAX_DESIGN_CELLS = 2**29
MAX_RESAMPLES = 100_000
MAX_GRID_INPUTS = 10
MAX_GRID_NODES = 2**25


def whole_number(value: object, name: str, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def check_design_size(rows: int, inputs: int) -> None:
    if rows * inputs > MAX_DESIGN_CELLS:
        raise ValueError(
            f"The design would have {rows:,} rows of {inputs} inputs, "
            f"{rows * inputs * 8 // 2**30:,} GiB. The limit is "
            f"{MAX_DESIGN_CELLS:,} numbers (4 GiB). Lower N."
        )
