from types import SimpleNamespace

import pytest
from support import small

import evorc
from evorc.campaigns.driving import Team, Waiting
from evorc.campaigns.work_left import seconds_left
from evorc.executors.rounds import Here
from evorc.runs.stored_study import create_run
from evorc.search.progress import Pace


def under_way(*timed, growth=(), refines=False):
    """A run of 100 generations of 10, whose finalists and test come to two more."""
    search = SimpleNamespace(
        growth=list(growth), population=5, repeats=2, finalists=2, finalist_repeats=5
    )
    pace = Pace()
    for generation, seconds, share in timed:
        candidates = [SimpleNamespace(seconds=[seconds / 10] * 2)] * 5
        pace.add(SimpleNamespace(generation=generation, candidates=candidates, data_share=share))
    return SimpleNamespace(
        study=SimpleNamespace(search=search, test_draws=10),
        progress=SimpleNamespace(pace=pace),
        state=SimpleNamespace(generations=100),
        directory=SimpleNamespace(refines=refines),
    )


def test_runs_that_have_not_been_timed_count_as_the_average_of_the_others():
    slow, fast = under_way((9, 3.0, 1)), under_way((49, 1.0, 1))
    assert seconds_left([slow, fast], 0) == pytest.approx(3 * 92 + 52)
    assert seconds_left([slow, fast, under_way()], 2) == pytest.approx(3 * 92 + 52 + 3 * 2 * 102)


def test_later_generations_on_more_data_count_for_more():
    early = under_way((9, 0.4, 0.25), growth=[20, 30])
    assert seconds_left([early], 0) == pytest.approx(10 * 0.4 + 30 * 0.6 + 52)


def test_a_change_of_share_is_no_change_of_pace():
    run = under_way((18, 0.4, 0.25), (19, 0.4, 0.25), (20, 0.6, 0.5), growth=[20, 30])
    assert seconds_left([run], 0) == pytest.approx(29 * 0.6 + 52)


def test_one_slow_generation_changes_little_late_in_a_run():
    run = under_way(*[(k, 1.0, 1) for k in range(78)], (78, 2.0, 1))
    assert seconds_left([run], 0) == pytest.approx(23 * 1.025)


def test_nothing_is_guessed_at_the_start_or_for_refinement():
    assert seconds_left([under_way()], 3) is None
    assert seconds_left([under_way((9, 1.0, 1), refines=True)], 0) is None


def test_a_driver_tells_its_executor_what_is_left(tmp_path):
    study = evorc.load_study(small(generations=3))
    heard, executor = [], Here(None, lambda: None)
    executor.expect = heard.append
    ticks = iter(range(10**6))
    Team([Waiting(create_run(study, tmp_path / "a").path, 1)], None, print).run_on(
        executor, ticks.__next__
    )
    assert heard[0] is None
    assert heard[-1].campaign == str(tmp_path.resolve())
    assert 0 < heard[-1].seconds < max(one.seconds for one in heard if one)
