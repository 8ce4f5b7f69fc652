"""What was understood of the user's data, in a few lines that make a misreading plain."""

import numpy as np

from evorc.data.datasets import SplitPlan
from evorc.data.recordings import Recording
from evorc.data.roles import Roles
from evorc.data.tables.numbers import printable
from evorc.wording import counted

_MOST_COLUMNS = 12
_FIRST_VALUES = 4


def summarize(
    main: list[Recording], test: list[Recording], roles: Roles, plan: SplitPlan
) -> list[str]:
    lines = [f"Data: {_extent(main)}", *([f"Test data: {_extent(test)}"] if test else [])]
    values = np.vstack([one.values for one in main])
    # The targets first, since a wide table is cut short.
    names = sorted(roles.numeric, key=lambda name: name not in roles.targets)
    rows = [
        (name, _role(name, roles, plan), _numbers(values[:, roles.numeric.index(name)]))
        for name in names[:_MOST_COLUMNS]
    ]
    for role, name in roles.labels.items():
        labels = dict.fromkeys(label for one in main for label in np.unique(one.labels[role]))
        shown = ", ".join(list(labels)[:_MOST_COLUMNS]) + ", ..." * (len(labels) > _MOST_COLUMNS)
        rows.append((name, role, f"{len(labels):,} labels: {printable(shown)}"))
    wide = [max(len(row[k]) for row in rows) for k in range(2)]
    lines += [
        f"  {printable(name):<{wide[0]}}  {role:<{wide[1]}}  {text}" for name, role, text in rows
    ]
    if len(names) > _MOST_COLUMNS:
        lines.append(f"  and {counted(len(names) - _MOST_COLUMNS, 'more column')}")
    return [*lines, f"Time stamps: {_time(main[0])}", f"Task: {_purpose(roles, plan)}"]


def _extent(found: list[Recording]) -> str:
    rows, lengths = sum(len(one.rows) for one in found), [len(one.values) for one in found]
    sources = list(dict.fromkeys(one.source for one in found))
    text = (
        f"{sources[0]}{f' and {len(sources) - 1} more' * (len(sources) > 1)}, "
        f"{counted(rows, 'row')}"
    )
    text += f" as {sum(lengths):,} steps" * (sum(lengths) != rows)
    if len(found) == 1:
        first, last = found[0].lines[[0, -1]]
        return text + f", from line {first} to {last}" * bool((first, last) != (1, rows))
    sizes = " to ".join(f"{size:,}" for size in sorted({min(lengths), max(lengths)}))
    return f"{text} in {len(found):,} sequences of {sizes}"


def _role(name: str, roles: Roles, plan: SplitPlan) -> str:
    if name in roles.inputs[: plan.known]:
        return "known in advance"
    uses = {"target": roles.targets, "input": roles.inputs, "feedback": roles.feedback}
    return " and ".join(role for role, names in uses.items() if name in names)


def _numbers(values: np.ndarray) -> str:
    first = ", ".join("gap" if np.isnan(one) else f"{one:.6g}" for one in values[:_FIRST_VALUES])
    gaps = np.count_nonzero(np.isnan(values))
    text = f"{first}, ...; from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    return text + f"; {counted(int(gaps), 'gap')}" * bool(gaps)


def _time(first: Recording) -> str:
    line = first.timeline
    if line is None:
        return "none; the rows are taken as evenly spaced"
    start, end = (printable(line.stamp(row)) for row in first.loaded[[0, -1]])
    return f'"{line.name}", from {start} to {end}' + f", in steps of {line.spacing}" * bool(
        line.spacing
    )


def _purpose(roles: Roles, plan: SplitPlan) -> str:
    given, wanted = (
        printable(", ".join(names[:_MOST_COLUMNS])) + ", ..." * (len(names) > _MOST_COLUMNS)
        for names in (roles.inputs, roles.targets)
    )
    return plan.mode.purpose(given, wanted, plan)
