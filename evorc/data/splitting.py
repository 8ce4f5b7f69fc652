"""Split recorded sequences in time order, and scale them from the training part alone."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from evorc import limits
from evorc.arrays import Array
from evorc.data.batches import Need, Split, scored_count, target_moments
from evorc.data.columns import Columns
from evorc.data.datasets import Prepared, ScaledSequence, SplitPlan
from evorc.data.identity import marks, own_scale, scales_by_mark
from evorc.data.one_hot import OneHot
from evorc.data.recordings import Recording
from evorc.data.roles import Roles
from evorc.data.scaler import FEWEST_ROWS_TO_SCALE, Scaler, require_positive
from evorc.data.tables.gaps import fill_gaps
from evorc.errors import InputError, blaming, remedy
from evorc.wording import agreeing, counted

PARTS = ("training", "validation", "test")
_LONGEST_WASHOUT = 400
FEWEST_ROWS = (20, 5, 5)


class ConstantTarget(InputError):
    """A part of the data cannot be scored."""


class _Divided(NamedTuple):
    """A recording, and the rows at which its training, validation and test parts begin and end."""

    recording: Recording
    edges: list[int]
    filled: Array


def prepare(
    main: list[Recording],
    test: list[Recording],
    roles: Roles,
    plan: SplitPlan,
    scaled_like: Columns | None = None,
    held: Sequence[int] = (),
) -> Prepared:
    """`held` counts the last rows of each of `main` that came from a test file."""
    source, held = main[0].source, held or [0] * len(main)
    cuts = _cuts(plan, bool(test) or any(held))
    strata = [plan.mode.stratum(one) for one in main + test]
    places = _places(strata[: len(main)], plan, cuts)
    all_edges = [
        [*plan.mode.edges(_edges(len(one.values) - own, place, cuts), plan)[:3], len(one.values)]
        for one, place, own in zip(main, places, held, strict=True)
    ]
    all_edges += [[0, 0, 0, len(one.values)] for one in test]
    for one in main + test:
        _require_one_target(one, roles, plan)
    logged = roles.positions(roles.targets) if plan.log else []
    divided = [
        _divide(one, edges, logged, plan) for one, edges in zip(main + test, all_edges, strict=True)
    ]
    training = [one for one in divided if one.edges[1]]
    if not training:
        raise _too_little(source, 0, 0, plan)
    known = _labels(training, roles)
    washout = plan.washout
    if washout is None:
        usual = int(np.median([one.edges[1] for one in training]))
        washout = 0 if plan.mode.whole_sequences else min(_LONGEST_WASHOUT, usual // 10)
    rows = np.vstack([one.filled[: one.edges[1]] for one in training])
    common = _scaler_of(scaled_like, roles) if scaled_like else Scaler.fitted(rows, source, logged)
    common = plan.mode.scaler(common, plan)
    scalers = _own_scalers(divided, washout, logged) if plan.separate else [common] * len(divided)
    blocks = [
        _blocks(one.edges, place, cuts[1], washout, plan.folds)
        for one, place in zip(divided, places + [None] * len(test), strict=True)
    ]
    sequences = [
        ScaledSequence(_arrays(one, scaler.scaled(one.filled), known, roles, plan), one.edges, own)
        for one, scaler, own in zip(divided, scalers, blocks, strict=True)
    ]
    columns = _columns(common, known, roles, plan)
    columns.washout = washout
    follows, units = _follows(roles, plan), columns.scalers()[1] if roles.targets else None
    if plan.separate and follows:
        inputs = roles.positions(roles.inputs)
        own = [scaler.of_channels(inputs) for scaler in scalers]
        known_by = [marks(one.recording, one.filled[:, inputs]) for one in divided]
        columns.follows = follows
        columns.sequence_scales = scales_by_mark(zip(known_by, own, strict=True))
        units = columns.scalers(np.stack([(one.offset, one.scale) for one in own], axis=1))[1]
    names = tuple(one.recording.name or one.recording.source for one in divided)
    prepared = Prepared(sequences, plan, columns, units, names, follows, list(range(plan.folds)))
    prepared.warnings = _checked(prepared, source)
    return prepared


def prepare_to_score(
    found: list[Recording], firsts: list[int], roles: Roles, plan: SplitPlan, columns: Columns
) -> Prepared:
    """In the scales of a model's `columns`. The test parts begin at the rows `firsts`."""
    logged, inputs = roles.positions(roles.targets) * plan.log, roles.positions(roles.inputs)
    known = {role: columns.outputs if role == "class" else columns.regimes for role in roles.labels}
    sequences = []
    scales: list[Any] = []
    for recording, first in zip(found, firsts, strict=True):
        rows = len(recording.values)
        _require_one_target(recording, roles, plan)
        one = _divide(recording, [0, 0, first, rows], logged, plan)
        scales.append(own_scale(columns, recording, one.filled[:, inputs]))
        arrays = _arrays(
            one, _scaler_of(columns, roles, scales[-1]).scaled(one.filled), known, roles, plan
        )
        sequences.append(ScaledSequence(arrays, [0, 0, first, rows], [(0, 0)]))
    own = np.stack(scales, axis=1) if columns.follows else None
    units = columns.scalers(own)[1] if roles.targets else None
    names = tuple(one.name or one.source for one in found)
    return Prepared(sequences, plan, columns, units, names, _follows(roles, plan), [0])


def _follows(roles: Roles, plan: SplitPlan) -> list[int] | None:
    if not (roles.targets and set(roles.targets) <= set(roles.inputs)):
        return None
    return [roles.inputs.index(name) for name in roles.targets] * len(plan.ahead)


def _scaler_of(columns: Columns, roles: Roles, own: Array | None = None) -> Scaler:
    """A model's, for all the numeric columns."""
    offset, scale = np.zeros(len(roles.numeric)), np.ones(len(roles.numeric))
    for names, scaler in zip((roles.inputs, roles.targets), columns.scalers(own), strict=True):
        places = roles.positions(names)
        offset[places], scale[places] = scaler.offset[: len(places)], scaler.scale[: len(places)]
    return Scaler(offset, scale, roles.positions(roles.targets) * columns.log_outputs)


def _require_one_target(recording: Recording, roles: Roles, plan: SplitPlan) -> None:
    if not plan.mode.whole_sequences:
        return
    for name, column in zip(roles.targets, roles.positions(roles.targets), strict=True):
        values = recording.values[:, column]
        if (count := len(np.unique(values[~np.isnan(values)]))) != 1:
            advice = f"If each step has its own, {remedy(mode='predict')}."
            if recording.name is None:
                advice = f"To name the column of sequence ids, {remedy(sequence=...)}.\n{advice}"
            raise InputError(
                f'{recording} has {count:,} different values of "{name}", and needs one. '
                + (advice if count else "Add it, or remove the sequence.")
            )
        values[:] = np.nanmax(values)  # it may stand in one row only


def _labels(training: list[_Divided], roles: Roles) -> dict[str, list[str]]:
    known = {
        role: np.unique(
            np.concatenate([one.recording.labels[role][: one.edges[1]] for one in training])
        ).tolist()
        for role in roles.labels
    }
    for role, labels in known.items():
        if not 2 <= len(labels) <= limits.CLASSES:
            raise InputError(
                f'{training[0].recording.source}: the column "{roles.labels[role]}" has '
                f"{len(labels):,} different values in the training data, but a {role} needs from "
                f"2 to {limits.CLASSES:,}."
            )
    return known


def _own_scalers(divided: list[_Divided], washout: int, logged: list[int]) -> list[Scaler]:
    """From each sequence's training part; or its namesake's; or else its rows of washout."""
    trained = [one for one in divided if one.edges[1] and one.recording.identity]
    namesakes = {one.recording.identity: one for one in trained}
    scalers = []
    for one in divided:
        one = one if one.edges[1] else namesakes.get(one.recording.identity, one)
        if not one.edges[1] and washout < FEWEST_ROWS_TO_SCALE:
            raise InputError(
                f"{one.recording} has no training part, so only its washout can give it a scale. "
                f"For that, {remedy(washout=FEWEST_ROWS_TO_SCALE)} or more."
            )
        rows = one.filled[: one.edges[1] or washout + 1]
        scalers.append(Scaler.fitted(rows, str(one.recording), logged))
    return scalers


def _checked(prepared: Prepared, source: str) -> list[str]:
    """Refuse parts that cannot be trained on or scored, and return warnings."""
    plan, columns = prepared.plan, prepared.columns
    needs = Need(), Need("test")
    search, final = map(prepared.dataset, needs)
    splits = search.train, search.score, final.score
    longest = max(one.edges[-1] for one in prepared.sequences)
    for part, split in enumerate(splits):
        with blaming(source):
            plan.mode.check_part(split, part, longest, plan)
        _check(split, part, source, columns, plan)
    usable = [0]
    for fold in range(1, plan.folds):
        data = prepared.dataset(Need(fold=fold))
        # A block may be all gaps, or constant.
        with suppress(InputError):
            _check(data.train, 0, source, columns, plan)
            _check(data.score, 1, source, columns, plan)
            usable.append(fold)
    prepared.folds = usable
    warnings = []
    used = {one.recording for need in needs for part in prepared.stretches(need) for one in part}
    if unused := len(prepared.sequences) - len(used):
        warnings.append(
            f"{counted(unused, 'sequence ends', 'sequences end')} within the washout of "
            f"{counted(columns.washout, 'step')}, and {agreeing(unused, 'is', 'are')} not used."
        )
    if not any(first < last for one in prepared.sequences for first, last in one.blocks[:1]):
        warnings.append(
            "no sequence can be spared for validation, so the search cannot tell good candidates "
            "from bad ones, and probabilities mean little. Give more sequences of each class."
        )
    if plan.mode.classifies:
        what = "sequence" if plan.mode.whole_sequences else "step"
        for name, split in zip(PARTS, splits, strict=True):
            absent = np.array(columns.outputs)[target_moments(split)[0] == 0]
            if len(absent):
                warnings.append(f"the {name} part has no {what} of: {', '.join(absent[:20])}.")
    return warnings


def _cuts(plan: SplitPlan, separate_test: bool) -> Array:
    shares = np.array([*plan.shares[:2], 0 if separate_test else plan.shares[2]])
    return np.r_[0, np.cumsum(shares) / shares.sum()]


def _places(strata: list[str], plan: SplitPlan, cuts: Array) -> list[float | None]:
    """If whole sequences are split: where each lies among those of its stratum, from 0 to 1."""
    places: list[float | None] = [None] * len(strata)
    groups = defaultdict(list)
    for index, stratum in enumerate(strata if plan.split_by == "sequence" else ()):
        groups[stratum].append(index)
    for members in groups.values():
        for rank, index in enumerate(members):
            # The first is always trained on.
            places[index] = (rank + 0.5) / len(members) if rank else 0.0
    parts = [part for part in (1, 2) if cuts[part] < cuts[part + 1] - 1e-12]
    reached = {int(np.searchsorted(cuts[1:-1], place)) for place in places if place}
    if plan.mode.whole_sequences and not reached >= set(parts):
        # Strata too small to reach every part are divided as one.
        spare = [index for index, place in enumerate(places) if place]
        for rank, index in enumerate(spare):
            places[index] = (rank + 0.5) / len(spare)
        for index, part in zip(spare[::-1], parts[::-1], strict=False):
            places[index] = (cuts[part] + cuts[part + 1]) / 2
    return places


def _edges(rows: int, place: float | None, cuts: Array) -> list[int]:
    if place is None:
        return np.rint(cuts * rows).astype(int).tolist()
    part = int(np.searchsorted(cuts[1:-1], place))
    return [0] * (part + 1) + [rows] * (3 - part)


def _blocks(
    edges: list[int], place: float | None, share: float, washout: int, folds: int
) -> list[tuple[int, int]]:
    """The first fold validates on the validation part, and the others share the training part."""
    if place is None:
        ends = np.linspace(edges[1], min(washout, edges[1]), folds).round().astype(int).tolist()
        others = [(start, stop) for stop, start in pairwise(ends)]
    else:
        spans = pairwise(np.linspace(share, 0, folds))
        others = [(0, edges[1] * bool(start < place <= stop)) for stop, start in spans]
    return [(edges[1], edges[2]), *others]


def _divide(recording: Recording, edges: list[int], logged: list[int], plan: SplitPlan) -> _Divided:
    filled = recording.values[:0]
    for part, (start, stop) in zip(PARTS, pairwise(edges), strict=True):
        place = f"The {part} part of {recording}"
        rows = fill_gaps(recording.values[start:stop], plan.missing, place, filled[-1:])
        filled = np.vstack([filled, rows])
    require_positive(filled, logged, str(recording), recording.lines)
    return _Divided(recording, edges, filled)


def _arrays(
    one: _Divided, scaled: Array, known: dict[str, list[str]], roles: Roles, plan: SplitPlan
) -> dict[str, Any]:
    recording, rows = one.recording, max(0, len(scaled) - max(plan.ahead))
    inputs = scaled[:, roles.positions(roles.inputs)]
    late = plan.mode.late(len(roles.inputs), len(roles.targets), plan.known)
    arrays: dict[str, Any] = {"inputs": plan.mode.inputs(inputs, inputs[:1], late)}
    if "class" in known:
        arrays["targets"] = OneHot(recording.codes("class", known["class"]), len(known["class"]))
        # A hole in time has no label of its own.
        arrays["scored"] = np.isin(np.arange(rows), recording.steps)
    else:
        targets = roles.positions(roles.targets)
        arrays["targets"] = np.hstack([scaled[k : k + rows, targets] for k in plan.ahead])
        # A filled-in target is neither trained on nor scored.
        measured = np.hstack([recording.values[k : k + rows, targets] for k in plan.ahead])
        arrays["scored"] = ~np.isnan(measured).any(axis=1)
    if plan.mode.windowed:
        # No forecast may begin after an input that was interpolated towards a later value.
        columns = roles.positions(roles.inputs[plan.known :])
        moved = np.diff(one.filled[:, columns], axis=0) != 0
        peeks = np.isnan(recording.values[1:, columns]) & moved & (plan.missing == "interpolate")
        arrays["starts"] = np.r_[True, True, ~peeks.any(axis=1)][:rows]
    if roles.feedback:
        arrays["feedback"] = scaled[:, roles.positions(roles.feedback)]
    if "regime" in known:
        arrays["regimes"] = recording.codes("regime", known["regime"])
    return arrays


def _columns(scaler: Scaler, known: dict[str, list[str]], roles: Roles, plan: SplitPlan) -> Columns:
    inputs = scaler.of_channels(roles.positions(roles.inputs))
    targets = scaler.of_channels(roles.positions(roles.targets) * len(plan.ahead))
    names = [f"{name}+{k}" if k else name for k in plan.ahead for name in roles.targets]
    return Columns(
        inputs=roles.inputs,
        outputs=known.get("class", names),
        input_offset=inputs.offset.tolist(),
        input_scale=inputs.scale.tolist(),
        output_offset=targets.offset.tolist() or [0.0],
        output_scale=targets.scale.tolist() or [1.0],
        regimes=known.get("regime", []),
        regime_column=roles.labels.get("regime"),
        sequence_column=roles.sequence,
        generates=plan.ahead == [1] and roles.inputs[-len(roles.targets) :] == roles.targets,
        log_inputs=list(inputs.logged),
        log_outputs=plan.log,
        known=plan.known,
        stops=[*plan.stops] * len(plan.ahead),
    )


def _check(split: Split, part: int, source: str, columns: Columns, plan: SplitPlan) -> None:
    rows = scored_count(split)
    if rows < (1 if plan.mode.whole_sequences else FEWEST_ROWS[part]):
        raise _too_little(source, rows, part, plan)
    constant = np.flatnonzero(target_moments(split)[1] == 0)
    if not plan.mode.classifies and len(constant):
        more = "Give more sequences, or choose" if plan.mode.whole_sequences else "Choose"
        raise ConstantTarget(
            f'{source}: the target "{columns.outputs[constant[0]]}" is constant in the '
            f"{PARTS[part]} part, so no error relative to its spread exists. {more} another "
            "task.target or task.split."
        )


def _too_little(source: str, rows: int, part: int, plan: SplitPlan) -> InputError:
    if plan.mode.whole_sequences:
        return InputError(
            f"{source} has too little data: no sequence is left for the {PARTS[part]} part. Give "
            "more sequences, or change task.washout or task.split."
        )
    more = "sequences" if plan.split_by == "sequence" else "rows"
    return InputError(
        f"{source} has too little data: {counted(rows, 'usable row')} in the {PARTS[part]} part, "
        f"and at least {FEWEST_ROWS[part]} are needed. Give more {more}, or change task.washout or "
        "task.split."
    )
