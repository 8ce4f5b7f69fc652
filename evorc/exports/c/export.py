"""A model's C files, checked before any of them is written."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evorc.errors import Diverged, InputError, option, suggestion
from evorc.exports.c.parts import no_c_for
from evorc.exports.c.program import program, quiet, with_members
from evorc.exports.c.self_test import self_test
from evorc.exports.c.single import HARMLESS_GAP, Check, checked
from evorc.exports.c.text import check_name
from evorc.exports.c.writer import PRECISIONS
from evorc.files import replacing
from evorc.models.model import Model
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

_WARNED, _REFUSED = 1.1, 2.0


class CFiles(NamedTuple):
    texts: dict[Path, str]
    #: Sentences on its precision and its size.
    notes: list[str]

    def write(self) -> None:
        """None takes its place before all are whole."""
        with ExitStack() as stack:
            for path, text in self.texts.items():
                temporary = stack.enter_context(replacing(path))
                temporary.write_text(text, encoding="utf-8", newline="\n")


def c_paths(stem: Path) -> list[Path]:
    """The header, the source and the self-test. The last part of `stem` names the code."""
    check_name(stem.name)
    return [stem.with_name(stem.name + ending) for ending in (".h", ".c", "_test.c")]


def check_request(study: Study, precision: str) -> None:
    """What can be refused before a model is trained."""
    if precision not in PRECISIONS:
        raise InputError(
            f"The precision {precision!r} is unknown. {suggestion(precision, PRECISIONS)}"
        )
    if study.rig:
        raise no_c_for(f"The reservoir of {study.family.kind}")


def as_c(model: Model, study: Study, stem: Path, precision: str = "double") -> CFiles:
    """`model`, which `study` trained."""
    paths, notes = c_paths(stem), []
    written = program(model, stem.name, precision)
    data, exact = study.problem(Draw(Purpose.EXPORT), leave_one_out=False).data, quiet(model)
    if precision == "single":
        check = checked(exact, data, study.metric)
        notes.append(_judged(check, model))
        if check.model is not exact:
            exact = check.model
            pairs = zip(model.members, exact.members, strict=True)
            members = [old._replace(readout=new.readout) for old, new in pairs]
            written = program(with_members(model, members), stem.name, precision)
    try:
        test = self_test(exact, data, stem.name, precision)
    except Diverged as error:
        raise InputError(
            f"The model fails on the rows of its self-test, in {precision} precision. {error} "
            f"Export another with other {option('draws')}, or search again."
        ) from None
    costs = written.costs
    notes.append(
        f"In C: {costs['constants']:,} bytes of constants, about {costs['state']:,} of state and "
        f"{costs['stack']:,} of arrays on the stack, and {costs['products']:,} multiply-adds a step"
    )
    return CFiles(dict(zip(paths, (written.header, written.source, test), strict=True)), notes)


def _judged(check: Check, model: Model) -> str:
    """Both scores in a sentence. Warns or refuses if the single one is much worse."""

    def score(value: float) -> str:
        return "fails" if np.isnan(value) else f"{value:.4g}"

    note = f"Validation {check.metric.name}"
    note += ", on rows that it was also trained on" * bool(model.about.get("refit"))
    note += f": {score(check.double)} in double precision, {score(check.as_trained)} in single"
    if not np.array_equal(check.single, check.as_trained, equal_nan=True):
        note += f", {score(check.single)} with the readout trained again for that"
    if check.growth > _WARNED * check.loss:
        note += f". The RMS error of {check.worst!r} is over {check.growth:.3g} times as large"
    advice = (
        f"Leave {option('precision')} out; or take any large offset off the data, and search "
        "again with a higher ridge penalty, as readout.penalty = 1e-8."
    )
    if check.factor > _REFUSED and not check.gap < HARMLESS_GAP:
        raise InputError(f"{note}. This model needs double precision. {advice}")
    if check.factor > _WARNED:
        warnings.warn(f"The model is clearly worse in single precision. {advice}", stacklevel=3)
    return note
