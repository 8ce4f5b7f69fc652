"""A run: its log, and what can be worked out from it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evorc.errors import AllFailed, InputError, command
from evorc.evaluation.noisy_results import with_hardware
from evorc.models.silence import with_silence
from evorc.runs.directory import RunDirectory
from evorc.runs.log import RunLog
from evorc.search.leaders import Leaders
from evorc.spaces.space import Params
from evorc.wording import beyond_rounding, counted

if TYPE_CHECKING:
    from evorc.evaluation.steps import Steps
    from evorc.models.model import Model
    from evorc.study.definition import Study

_SCORES = ("value", "mean", "median", "min", "max")


def load_run(directory: str | Path) -> "Run":
    """Open a run directory, finished or not."""
    return Run(RunDirectory(directory))


class Run(RunLog):
    """The generations that were logged when the run was opened.

    `study`, `test`, `robustness` and, on an unfinished run, `champion` evaluate reservoirs, and so
    import any `module:object` that the study names. So may `stored_model`. Nothing else does.
    """

    def __init__(self, directory: RunDirectory) -> None:
        super().__init__(directory)
        self._robustness: dict[int, Any] = {}  # by the number of draws

    @cached_property
    def study(self) -> "Study":
        from evorc.runs.stored_study import open_study

        return open_study(self._directory)

    @cached_property
    def stored_model(self) -> "Model | None":
        """The champion's fitted model, if a stage of the run made one."""
        if self._directory.refines and not (self._chosen and self._chosen.refined):
            warnings.warn(
                f"{self.path} has yet to finish its refinement, so its model is only the evolved "
                f"one. {command('resume')} finishes it.",
                stacklevel=3,
            )
        return self._directory.model_of(self._chosen)

    @property
    def champion(self) -> Params:
        """The champion's parameters. On an unfinished run this scores the finalists first.

        If its scores are told, that is the best so far.
        """
        self.choose_told()
        if self._chosen is None:
            self._work_out(None, 1, None)
        assert self._chosen is not None
        return self._chosen.params

    def test(
        self, draws: int = 20, workers: int | None = 1, ray: str | None = None
    ) -> dict[str, Any]:
        """Score `draws` fresh models of the champion on held-out data, beside the baselines."""
        from evorc.evaluation.held_out import held_out
        from evorc.search import refining
        from evorc.study.definition import TEST_DRAWS

        def measure(params: Params) -> "Steps[dict[str, Any]]":
            assert self._chosen is not None
            evolved = yield from held_out(self.study, params, draws)
            refined = yield from refining.tested(self.study, self._chosen, self._directory, draws)
            return evolved | refined

        result = self._work_out(measure, workers, ray)
        if self._chosen and draws == TEST_DRAWS:
            self._chosen.held_out = result
        return with_hardware(with_silence(result, self.champion), self.settings["reservoir"])

    def robustness(self, draws: int = 5, workers: int | None = 1, ray: str | None = None) -> Any:
        """A DataFrame of the champion's held-out score under noise, fewer bits and drift."""
        import pandas as pd

        from evorc.evaluation.robustness import robustness

        if draws not in self._robustness:
            self._robustness[draws] = self._work_out(
                lambda params: robustness(self.study, params, draws), workers, ray
            )
        return pd.DataFrame(self._robustness[draws]).astype(dict.fromkeys(_SCORES, float))

    def _repr_html_(self) -> str:
        from evorc.notebook import card
        from evorc.runs import headline
        from evorc.runs.verdict import baselines_of, metric_title

        with suppress(InputError):  # it has no scores yet
            self.choose_told()
        now, result = self.status(), self.held_out
        scores = {"champion": result} if result else {}
        if result and "refined" in result:
            scores["refined"] = result["refined"]
        for kind, one in baselines_of(result).items() if result else ():
            scores[f"{kind} baseline ({one['model']})"] = one
        return card(
            f"Run {self.name} at {self.path}: {now['state']}, {now['generations']} of "
            f"{counted(now['planned_generations'], 'generation')}",
            " ".join(headline.sentences(self, now)),
            [*headline.doubts(self, now), *now["problems"]],
            ["held out", metric_title(result["metric"]) if result else "", "deviation", "draws"],
            [
                (name, one["mean"], beyond_rounding(one["std"], one["mean"]), one["n"])
                for name, one in scores.items()
            ],
            "Next: .champion, .generations, .candidates, evorc.analysis.write_report(run, out)",
        )

    def choose_told(self) -> None:
        """Simulated finalists would be judged by another measure than the search was."""
        if not self.manifest.told or self._chosen is not None:
            return
        if not self.logged:
            raise InputError(
                f"{self.path} has no scores yet. Go on with {command('ask')} and {command('tell')}."
            )
        from evorc.search.champion import best_told

        self._chosen = best_told(self.records(), self.metric, self.space)
        if self._chosen is None:
            raise AllFailed(f"{self.path} has no champion, because every candidate failed.")

    def _work_out(
        self, measure: "Callable[[Params], Steps[Any]] | None", workers: int | None, ray: str | None
    ) -> Any:
        """Choose the champion if none is stored, and measure it. A reader stores neither."""
        from evorc.evaluation.steps import complete
        from evorc.evaluation.workers import Compute, evaluating
        from evorc.search import champion

        self.choose_told()
        if not self.logged:
            raise InputError(f"{self.path} has no generation yet. Let it run, or resume it.")
        with evaluating(self.study, Compute(workers, ray)) as evaluate:
            if self._chosen is None:
                leaders = Leaders(self.study.search.finalists, self.metric, self.records())
                self._chosen = complete(champion.choose(self.study, leaders), evaluate)
            if self._chosen is None:
                raise AllFailed(
                    f"{self.path} has no champion, because every candidate failed. "
                    "The reasons are in run.candidates.failure and in the report."
                )
            return measure and complete(measure(self._chosen.params), evaluate)

    def save_champion(self) -> None:
        """Keep what `test` worked out, for reports, unless a driver is at work or has moved on."""
        chosen, directory = self._chosen, self._directory
        # Only told scores may name the champion of a run that has them.
        if chosen is None or self.manifest.told or directory.has_driver():
            return
        with directory.locked():
            untested = chosen.model_copy(update={"held_out": None})
            is_current = chosen.generations == len(directory.logged())
            if is_current and directory.champion() in (None, untested):
                directory.write_champion(chosen)
