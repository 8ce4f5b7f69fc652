"""The compiled steps of a window. Each row costs the same, and needs only the recent ones.

`line` holds those and then the new rows, which follow `before` others. A series comes one row
late, so row 0 has none of it, and row t has seen t values.
"""

import numpy as np

from evorc.arrays import Array, Indices
from evorc.jit import inlined, kernel

LEVEL, SCALE, LONG_SCALE = range(3)
_COUNT, _RECENT, _ALL_TIME = range(3)
#: A scale has these shares of the all-time sizes of the main change and of one step, so that it
#: vanishes neither in a constant stretch nor for a series that repeats exactly.
OF_MAIN, OF_STEP = 0.05, 0.01
LARGEST_FED = 5.0


@inlined
def _ratio(value: float, size: float) -> float:
    return min(max(value / size, -LARGEST_FED), LARGEST_FED) if size > 0 else 0.0


@kernel
def follow(
    line: Array,
    before: int,
    changes: Indices,
    span: int,
    memory: float,
    sizes: Array,
    fed: Array,
    about: Array,
) -> None:
    """Update `sizes`; write what the neurons are `fed`, and what is known `about` each series."""
    depth, known = line.shape[1] - fed.shape[1], line.shape[2] - sizes.shape[1]
    one_step, latest = int(changes[0, 0] > 1), np.zeros(len(changes))
    for k in range(len(line)):
        for t in range(fed.shape[1]):
            now, seen, place = depth + t, before + t, known
            for c in range(known):
                fed[k, t, c] = _ratio(line[k, now, c], 1.0)
            for s in range(sizes.shape[1]):
                c, own = known + s, sizes[k, s]
                newest = line[k, now, c]
                for j in range(len(changes)):
                    a, b, latest[j] = changes[j, 0], changes[j, 1], 0.0
                    if seen > a + b:
                        latest[j] = newest - line[k, now - a, c]
                        if b:
                            latest[j] -= line[k, now - b, c] - line[k, now - a - b, c]
                # A series that has not moved yet has not begun.
                begun = own[one_step, _COUNT] > 0 or latest[one_step] != 0
                for j in range(len(changes)):
                    if begun and seen > changes[j, 0] + changes[j, 1]:
                        count = own[j, _COUNT] = own[j, _COUNT] + 1
                        own[j, _RECENT] += (abs(latest[j]) - own[j, _RECENT]) / min(count, memory)
                        own[j, _ALL_TIME] += (abs(latest[j]) - own[j, _ALL_TIME]) / count
                # From the newest value, so that a constant stretch is its level exactly.
                offset, values = 0.0, max(min(span, seen), 1)
                for lag in range(1, values):
                    offset += line[k, now - lag, c] - newest
                offset /= values
                main = 0 if own[0, _COUNT] else one_step
                least = OF_MAIN * own[main, _ALL_TIME] + OF_STEP * own[one_step, _ALL_TIME]
                scale = own[main, _RECENT] + least
                about[k, t, s, LEVEL], about[k, t, s, SCALE] = newest + offset, scale
                about[k, t, s, LONG_SCALE] = own[main, _ALL_TIME] + least
                fed[k, t, place] = _ratio(-offset, 2 * own[one_step, _RECENT] + scale)
                place += 1
                for j in range(len(changes)):
                    size = own[j, _RECENT] + least if own[j, _COUNT] else scale
                    if not changes[j, 1]:
                        fed[k, t, place] = _ratio(latest[j], size)
                        place += 1
                    if j:
                        gate = about[k, t, s, 2 + j] = _ratio(size - scale, size + scale)
                        fed[k, t, place] = 2 * gate
                        place += 1


@kernel
def read_window(
    line: Array,
    before: int,
    seasons: Indices,
    states: Array,
    about: Array,
    rows: Indices,
    out: Array,
) -> None:
    """The neurons' `states`, the taps and `about` for `rows` of a sequence and a step.

    Before its start, a series is taken to have repeated the longest season that it has shown.
    """
    depth, known = line.shape[1] - states.shape[1], line.shape[2] - about.shape[2]
    neurons, each = states.shape[2], about.shape[3]
    length = (out.shape[1] - neurons - about.shape[2] * each) // line.shape[2]
    for row in range(len(rows)):
        k, t = rows[row, 0], rows[row, 1]
        seen, period = max(before + t, 1), 1
        for season in seasons:
            period = season if season <= seen else period
        for i in range(neurons):
            out[row, i] = states[k, t, i]
        for c in range(line.shape[2]):
            now, first, level, gain = depth + t, neurons + c * length, 0.0, 1.0
            if c >= known:
                level, scale = about[k, t, c - known, LEVEL], about[k, t, c - known, SCALE]
                gain = 1 / scale if scale > 0 else 0.0
            elif before + t:
                now -= 1
            for lag in range(min(seen, length)):
                out[row, first + lag] = (line[k, now - lag, c] - level) * gain
            for lag in range(seen, length):
                out[row, first + lag] = out[row, first + lag - period]
        for s in range(about.shape[2]):
            for i in range(each):
                out[row, neurons + line.shape[2] * length + s * each + i] = about[k, t, s, i]
