"""Validation of a problem dict, and its conversion to a `Domain`."""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from .._utils.arguments import MAX_INPUTS
from .._utils.arrays import Bools, Problem, read_only
from .._utils.labels import as_pandas, positions
from .._utils.messages import listed, quoted, warn
from .constraints import Collector
from .copula import build_copula
from .domain import Domain
from .families import build_marginal, most_numbers
from .marginals import Marginal
from .polytope import check_room

KEYS = (
    "names",
    "bounds",
    "num_vars",
    "dists",
    "groups",
    "outputs",
    "constraints",
    "corr",
    "labels",
)
# Ignoring one of these would give plausible numbers for another problem.
_NEAR_MISSES = {
    "constraints": ("cons", "constr", "conditions", "restrictions", "subject_to"),
    "corr": ("correlation", "correlations", "corr_matrix", "cov", "covariance"),
    "dists": ("distribution", "distributions"),
    "groups": (),
}
# These are much like our keys, and are words in their own right.
OTHER_KEYS = (
    *("constants", "constant", "consts", "contrasts", "contrast", "containers"),
    *(
        "constituents",
        "constructs",
        "costs",
        "disks",
        "distances",
        "districts",
        "lists",
    ),
)


def build_domain(problem: Problem | Domain) -> Domain:
    """Check a problem, and build its domain. A `Domain` is returned as it is."""
    if isinstance(problem, Domain):
        return problem
    if not isinstance(problem, Mapping):
        raise ValueError(
            f"The problem is a {type(problem).__name__}. It must be a dict with "
            '"names" and "bounds", and come first among the arguments.'
        )
    _check_keys(problem)
    names = _names(problem)
    marginals = _marginals(problem, names)
    uniforms = np.random.default_rng(0).random((len(names), 4 * len(names) + 256))
    probe = np.column_stack([m.quantile(u) for m, u in zip(marginals, uniforms)])
    collector = Collector(names, marginals, probe)
    collector.add_all(problem.get("constraints"))
    domain = Domain(
        names,
        marginals,
        build_copula(_by_label(problem, "corr", names), len(names)),
        collector.polytope(),
        tuple(collector.curved),
        read_only(np.array(collector.ties).reshape(-1, len(names))),
        *_groups(problem, names),
        labels=_labels(problem, names),
    )
    if domain.copula and (wrong := domain.copula.members & ~domain.continuous).any():
        raise ValueError(
            f'"corr" correlates {domain.named(wrong)}, but correlation is not '
            "supported for discrete or fixed inputs. Make the input continuous and "
            "round it in the model, or set its correlations to 0."
        )
    # A feasible point of the distribution settles the question at any scale.
    if domain.ties.any() or not domain.polytope.contains(probe).any():
        check_room(domain.polytope, domain.continuous)
    if not domain.varying.any():
        raise ValueError("No input can vary: the bounds and equalities fix them all.")
    return domain


def _check_keys(problem: Problem) -> None:
    """Refuse a key that looks like a misspelling of one of ours."""
    for key in problem:
        if key in KEYS or not isinstance(key, str):
            continue
        word = key.strip().lower()
        for meant, others in _NEAR_MISSES.items():
            close = difflib.get_close_matches(word, [meant], cutoff=0.76)
            if close and _is_users_own(word, problem[key]):
                break
            if close or word in others or (meant == "constraints" and meant in word):
                raise ValueError(
                    f"The problem has the key {quoted(key)}, which would be ignored. "
                    f'Did you mean "{meant}"?'
                )


def _is_users_own(key: str, entry: Any) -> bool:
    """Test whether a key that is much like one of ours is a word in its own right.

    SALib lets a problem carry any key. It warns if the entry reads as a constraint.
    """
    if key not in OTHER_KEYS:
        return False
    items = entry if isinstance(entry, list | tuple) else [entry]
    if any(callable(e) or (isinstance(e, str) and set(e) & set("<>")) for e in items):
        warn(f'The problem\'s key "{key}" is ignored. Did you mean "constraints"?')
    return True


def _by_label(problem: Problem, key: str, names: Sequence[str]) -> Any:
    """Return an entry of the problem, in the inputs' order if it is labelled."""
    entries = as_pandas(problem.get(key), quoted(key))
    if hasattr(entries, "dims") and entries.ndim in (1, 2):
        entries = entries.to_pandas()
    if isinstance(entries, optimize.Bounds):
        ends = (np.broadcast_to(end, len(names)) for end in (entries.lb, entries.ub))
        return np.column_stack(list(ends))
    if not hasattr(entries, "iloc") or not names:
        return entries
    table: Any = entries
    if key != "corr" and set(names) <= set(getattr(table, "columns", ())):
        table = table.T  # It has a column for each input.
    rows = [label for label in table.index if isinstance(label, str)]
    if key == "corr" and table.ndim == 2:
        header = [label for label in table.columns if isinstance(label, str)]
        rows = rows or header
        table = (
            table.iloc[:, positions(header or rows, names, '"corr"')] if rows else table
        )
    if len(rows) == len(table) and (key == "corr" or set(rows) & set(names)):
        table = table.iloc[positions(rows, names, quoted(key))]
    return table.to_numpy()


def _per_input(problem: Problem, key: str, names: Sequence[str] = ()) -> list[Any]:
    """Return an entry of the problem as a list with one item for each input."""
    entries, count = _by_label(problem, key, names), len(names)
    if (
        entries is None
        or isinstance(entries, str | Mapping)
        or not np.iterable(entries)
    ):
        raise ValueError(
            f'The problem needs "{key}" as a list with one entry for each input.'
        )
    entries = list(entries)
    if count and len(entries) != count:
        raise ValueError(
            f'The problem has {count} names and {len(entries)} entries in "{key}". '
            "Give one entry for each input."
        )
    return entries


def _names(problem: Problem) -> tuple[str, ...]:
    """Check and return the inputs' names."""
    names = tuple(str(name) for name in _per_input(problem, "names"))
    if not 1 <= len(names) <= MAX_INPUTS:
        raise ValueError(
            f"The problem has {len(names):,} inputs. It needs one, and the limit is "
            f"{MAX_INPUTS:,}."
        )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Duplicate names: {listed(map(quoted, twice))}. Give each input its own."
        )
    if problem.get("num_vars", len(names)) != len(names):
        raise ValueError(
            f'"num_vars" is {problem["num_vars"]!r} and there are {len(names)} names. '
            "Correct it or leave it out."
        )
    return names


def _marginals(problem: Problem, names: tuple[str, ...]) -> tuple[Marginal, ...]:
    """Build each input's distribution from `dists` and `bounds`."""
    laws: list[Any] = ["unif"] * len(names)
    if problem.get("dists") is not None:
        laws = _per_input(problem, "dists", names)
    bounds: list[Any] = [None] * len(names)
    if problem.get("bounds") is not None or any(map(most_numbers, laws)):
        bounds = _per_input(problem, "bounds", names)
    needed = [most_numbers(law) for law in laws]
    if all(hasattr(bound, "__len__") and len(bound) == max(needed) for bound in bounds):
        # Bounds that are padded to a rectangle, which SALib reads as far as needed.
        bounds = [
            list(bound)[:count] if count else bound
            for bound, count in zip(bounds, needed)
        ]
    return tuple(map(build_marginal, names, laws, bounds))


def _groups(problem: Problem, names: tuple[str, ...]) -> tuple[tuple[str, ...], Bools]:
    """Return the groups' names, and the flags of each one's inputs."""
    given = problem.get("groups")
    of_input = list(names)
    if given is not None and not (isinstance(given, list | tuple) and not given):
        of_input = [str(group) for group in _per_input(problem, "groups", names)]
    group_names = tuple(dict.fromkeys(of_input))
    if len(group_names) == 1 and len(names) > 1:
        raise ValueError(
            'All inputs are in one group, whose indices are 1. Give "groups" two or '
            "more names, or leave it out."
        )
    flags = np.array([[label == group for label in of_input] for group in group_names])
    return group_names, read_only(flags)


def _labels(problem: Problem, names: tuple[str, ...]) -> dict[str, str]:
    """Return the display text of each name that has one.

    SALib lets a problem carry any key, so an entry of another form is only warned of.
    Inputs that share a label are told apart by their names.
    """
    given: Any = problem.get("labels")
    if given is None:
        return {}
    if isinstance(given, list | tuple | np.ndarray) and len(given) == len(names):
        given = dict(zip(names, given))
    if not hasattr(given, "items") or not all(
        isinstance(text, str) for _, text in given.items()
    ):
        warn(
            'The problem\'s "labels" are ignored. They must map names to text, as in '
            '{"rain": "Rainfall (mm)"}.'
        )
        return {}
    texts = {str(name): " ".join(text.split()) for name, text in given.items()}
    texts = {name: text for name, text in texts.items() if text}
    counts = Counter((dict(zip(names, names)) | texts).values())
    return {
        name: text if counts[text] == 1 else f"{text} [{name}]"
        for name, text in texts.items()
    }


def warn_of_misspelt_labels(domain: Domain, outputs: Sequence[str]) -> None:
    """Warn of a label whose key is no name, but resembles one that has no label."""
    stems = (name.partition("[")[0] for name in outputs)
    known = {*domain.names, *domain.group_names, *stems}
    unlabelled = {name.lower(): name for name in known - domain.labels.keys()}
    for key in sorted(domain.labels.keys() - known):
        for near in difflib.get_close_matches(key.lower(), unlabelled, 1, 0.85):
            warn(
                f'The problem\'s "labels" has the key {quoted(key)}, which names no '
                f"input or output. Did you mean {quoted(unlabelled[near])}?"
            )
