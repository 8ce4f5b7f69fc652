"""What a task provides: its settings, its data and its metrics."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from numpy.random import Generator
from pydantic import Field

from evorc import limits
from evorc.data.batches import Dataset, Need
from evorc.data.columns import Columns
from evorc.modes import MODES, ModeName
from evorc.modes.base import Mode
from evorc.settings import Settings
from evorc.tasks.metrics import Metric

if TYPE_CHECKING:
    from evorc.data.recordings import Recording

StepCount = Annotated[int, Field(ge=10, le=limits.STEPS)]
Washout = Annotated[int, Field(ge=0, le=limits.STEPS)]
Sequences = Annotated[int, Field(ge=1, le=1000)]


class Task(Settings):
    """The [task] table of a study. A subclass adds its settings as fields and defines `data`."""

    #: Whether `data` depends on its generator. If not, a baseline is scored only once.
    random: ClassVar[bool] = True
    #: Why the input depends on its own past, if that is known and too weak for short data to show.
    input_dependence: ClassVar[str | None] = None

    kind: str
    metric: str = Field("nrmse", description="what the held-out result measures")
    mode: ModeName = Field("predict", description="how the outputs are used")

    def data(self, rng: Generator, held_out: bool) -> Dataset:
        """Data drawn with `rng`. The search never sets `held_out`; final scores always do."""
        raise NotImplementedError(f"{type(self).__name__} must define data(rng, held_out).")

    def dataset_for(self, rng: Generator, need: Need) -> Dataset:
        data = self.data(rng, need.part == "test")
        if not self.resolved_mode.closed_loop or data.follows is not None:
            # A user's task may refill one object, and what is kept of data goes by its identity.
            return replace(data)
        inputs, outputs = data.train[0].inputs.shape[2], data.train[0].targets.shape[2]
        return replace(data, follows=list(range(inputs - outputs, inputs)))

    def fold_count(self) -> int:
        """How many blocks of fixed data take turns to validate."""
        return 1

    @property
    def resolved_mode(self) -> Mode:
        """The object that `mode` stands for on this data."""
        return MODES[self.mode]

    def metrics(self) -> tuple[str, ...]:
        """The built-in metrics that make sense here."""
        return self.resolved_mode.metrics

    def fitted_metric(self, metric: Metric) -> Metric:
        """A built-in metric, with whatever it takes from this task."""
        return metric

    def seasonal_periods(self) -> list[int]:
        """Periods that a seasonal baseline should try."""
        return []

    def columns(self, sample: Dataset) -> Columns:
        batch = sample.train[0]
        regimes = [part.regimes.max() for part in sample.train if part.regimes is not None]
        return Columns(
            inputs=_numbered("u", batch.inputs.shape[2]),
            outputs=_numbered("y", batch.targets.shape[2]),
            regimes=[str(regime) for regime in range(max(regimes, default=-1) + 1)],
            regime_column="regime" if regimes else None,
            generates=self.resolved_mode.autonomous,
            washout=batch.washout,
        )

    def lasting_settings(self) -> dict[str, Any]:
        """Those with which a series task reads another file of the same kind of data."""
        return {}

    def landmarks(self, with_test: bool) -> dict[str, int]:
        """What the rows that a model is made from are known by in another file."""
        return {}

    def read_again(self) -> "list[Recording]":
        """The recordings that a dataset's `origins` count, with their time stamps."""
        return []

    def rows(self) -> int:
        """A bound on the steps in one dataset, if that is known before it is made."""
        return 0

    def load(self, folder: Path) -> None:
        """Read whatever the settings name; paths are relative to `folder`."""

    def load_as_before(self, folder: Path, run_format: int) -> None:
        """`load`, for a run of an earlier format."""
        self.load(folder)

    def summary_lines(self) -> list[str]:
        """Lines that show how that data was understood."""
        return []

    def warnings(self) -> list[str]:
        """What the user should know about that data."""
        return []

    def digest(self) -> str:
        """Text that changes when that data does."""
        return ""

    def archive(self, directory: Path) -> dict[str, Any]:
        """Copy that data below `directory`, and return the settings that lead to the copy."""
        return {}

    def _refuse_another_mode(self) -> None:
        if self.mode != type(self).model_fields["mode"].default:
            raise ValueError(f'{self.kind} has no mode "{self.mode}". Leave mode out.')


def _numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}{k + 1}" for k in range(count)]
