"""What every mode answers. The defaults are those of a driven model with an output in each row."""

from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Dataset, Need, Split
from evorc.data.columns import Columns
from evorc.data.datasets import SplitPlan
from evorc.data.recordings import Recording
from evorc.data.roles import Roles
from evorc.data.scaler import Scaler
from evorc.data.stretches import Stretch, cut
from evorc.data.tables.table import Table
from evorc.errors import InputError, either, remedy
from evorc.modes.outputs import Outputs, driven, origins_of
from evorc.modes.recipe_parts import Recipe, Survey, for_numbers
from evorc.readouts.trained import Trained, TrainedStream

if TYPE_CHECKING:
    from evorc.tasks.series import Series

#: Given the targets of free runs, what tells from each piece of their outputs that they may end.
EarlyEnd = Callable[[Array], Callable[[Array, Any], bool]]


class BaselineKind(StrEnum):
    """Its value is its key in a held-out result."""

    PERSISTENCE = "persistence"
    SEASONAL = "seasonal naive"
    LINEAR = "linear"
    NVAR = "NVAR"
    PARROTING = "parroting"
    MAJORITY = "majority"
    MEAN = "mean"


class PolynomialGrid(NamedTuple):
    """The settings that the tuning of the NVAR baseline starts from."""

    lags: tuple[int, ...]
    spacings: tuple[int, ...]
    penalties: tuple[float | None, ...]
    most_terms: int


class Mode(str):
    """A mode is also its name, which is how files and users' programs see it."""

    name: ClassVar[str]
    #: For a sentence, with {} for the outputs and the data to follow.
    activity: ClassVar[str]
    metrics: ClassVar[tuple[str, ...]] = ("nrmse", "nmse", "correlation", "rmse", "mae", "smape")
    default_metric: ClassVar[str] = "nrmse"
    #: Whether outputs are fed back, and whether they then are the next values of the inputs.
    closed_loop: ClassVar[bool] = False
    autonomous: ClassVar[bool] = False
    #: Whether the outputs stand for classes, and whether a sequence has only one answer.
    classifies: ClassVar[bool] = False
    whole_sequences: ClassVar[bool] = False
    needs_pooling: ClassVar[bool] = False
    #: Whether the model is a window on each series' past, whose readout gives many steps at once.
    windowed: ClassVar[bool] = False
    #: The search space that taps bring.
    tap_genes: ClassVar[str] = "taps"
    #: The rows by which the targets among the inputs are held back. Those may then be unknown.
    lag: ClassVar[int] = 0
    #: The first two need the targets among the inputs.
    baselines: ClassVar[tuple[BaselineKind, ...]] = (
        BaselineKind.PERSISTENCE,
        BaselineKind.SEASONAL,
        BaselineKind.LINEAR,
        BaselineKind.NVAR,
    )

    def __new__(cls, *_: str) -> Self:  # pickle passes the name
        return super().__new__(cls, cls.name)

    @property
    def setting(self) -> str:
        """The `task.mode` that leads to it."""
        return self.name

    # What it trains on.

    def check(self, task: "Series") -> None:
        """Raise `ValueError` for settings that do not go with it."""

    def roles(self, named: Roles, others: list[str], table: Table) -> Roles:
        """The roles that a study has `named`, completed from the `others` that hold numbers."""
        if not named.targets and (len(others) != 1 or named.inputs):
            raise InputError(
                f"{table.source} has the numeric columns: {listing(others)}. "
                f"To name the one to predict, {remedy(target=...)}."
            )
        targets = named.targets or others
        return named._replace(inputs=named.inputs or targets, targets=targets)

    def resolved(self, task: "Series", recordings: list[Recording]) -> "Mode":
        """The mode that this one turns out to be on the data."""
        return self

    def split_by(self, sequences: int) -> str:
        return "time"

    def stratum(self, recording: Recording) -> str:
        """Whole sequences of each stratum are shared out among training, validation and test."""
        return ""

    def edges(self, edges: list[int], plan: SplitPlan) -> list[int]:
        """The rows at which a sequence's parts begin and end, given those by the shares."""
        return edges

    def scaler(self, fitted: Scaler, plan: SplitPlan) -> Scaler:
        """For the numeric columns, given the one that standardises them."""
        return fitted

    def late(self, inputs: int, outputs: int, known: int) -> int:
        """How many of the last inputs come a row late."""
        return outputs * self.lag

    def inputs(self, rows: Array, before: Array, late: int) -> Array:
        """What the reservoir gets for scaled `rows`, which follow the row `before`."""
        if not self.lag:
            return rows
        return np.hstack([rows[:, :-late], np.vstack([before, rows[:-1]])[:, -late:]])

    def training(self, stretches: list[Stretch], washout: int) -> list[Stretch]:
        return cut(stretches[0], washout) if len(stretches) == 1 else stretches

    def scoring(
        self, stretches: list[Stretch], washout: int, plan: SplitPlan, need: Need
    ) -> list[Stretch]:
        return self.training(stretches, washout)

    def check_part(self, split: Split, part: int, longest: int, plan: SplitPlan) -> None:
        """Raise `InputError` if a part does not suit it, given the rows of the longest sequence."""

    def purpose(self, given: str, wanted: str, plan: SplitPlan) -> str:
        """The task in words, with the names of its inputs and targets."""
        raise NotImplementedError

    # How it runs, in scaled units.

    def bounds(self, data: Dataset, relative: bool) -> Array | None:
        """(2, outputs) for what is fed back through taps; if `relative`, for its change."""
        return None

    def run(self, members: Sequence[Trained], split: Split, end: EarlyEnd | None = None) -> Outputs:
        """All the sequences of a batch at once, as they are scored."""
        parts = [(own, one.targets, one.sequence, one.step) for own, one in driven(members, split)]
        prediction, target, sequence, step = map(np.concatenate, zip(*parts, strict=True))
        origins = origins_of(split)
        return Outputs(prediction, target, origins[sequence, 0], origins[sequence, 1] + step)

    def advance(self, member: TrainedStream, rows: Array, before: Array) -> Array:
        """The outputs for the next `rows` of one sequence."""
        return member.drive(rows[None])[0]

    def check_generating(self, columns: Columns, inputs: int) -> None:
        if not columns.generates or inputs != len(columns.outputs):
            raise InputError(
                "This model cannot generate: that needs outputs that are its own inputs, one step "
                f"ahead, but it maps {', '.join(columns.inputs)} to {', '.join(columns.outputs)}. "
                + for_many_steps()
            )

    # What it returns.

    def answers(self, outputs: Array, names: list[str]) -> Any:
        """What users get for (cases, outputs) in the data's units."""
        return outputs

    def headings(self, names: list[str]) -> list[str]:
        return names

    # Its baselines and its recipe.

    def polynomials(self, rows: int) -> PolynomialGrid:
        most_terms = max(min(300, rows // 2), min(700, rows // 10))
        return PolynomialGrid((1, 2, 3, 5, 10, 20, 35), (1,), (None,), most_terms)

    def recipe(self, survey: Survey) -> Recipe:
        """What `init` writes for it, beyond what follows from the amount of data."""
        return for_numbers(survey)


def for_many_steps(steps: int = 12) -> str:
    """The way from any other mode to a forecast."""
    study = either(f"`evorc init --horizon {steps}`", f'mode = "forecast" and horizon = {steps}')
    return f"To forecast the next {steps} steps, make a study with {study}."


def listing(names: list[str]) -> str:
    return ", ".join(names[:20]) or "none"
