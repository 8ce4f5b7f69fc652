"""Follow runs and campaigns that another process is at work on."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from evorc.campaigns.directory import CampaignDirectory, is_campaign
from evorc.errors import InputError
from evorc.runs.directory import RunDirectory
from evorc.runs.records import State

_SECONDS_BETWEEN_LOOKS = 1.0
#: A watcher rests this many times as long as it worked, so the search keeps its cores.
_REST = 10
#: Between two runs of a campaign, none has a driver.
_GRACE_SECONDS = 5.0


class _Look(NamedTuple):
    generations: int
    state: State
    driven: bool
    told: bool

    @property
    def begun(self) -> bool:
        return bool(self.generations or self.state.reason)


def changes(paths: Sequence[Path]) -> Iterator[bool]:
    """Yields now and after each change, whether more is to come. The last value is False.

    More is to come while a driver is at work, scores are awaited, or nothing has begun, as in a
    cluster's queue.
    """
    seen, last_live = None, time.monotonic()
    while True:
        started = time.process_time()
        looks = list(_looks(paths))
        left = [one for one in looks if one.driven or not one.state.finished]
        if any(one.driven or one.told for one in left) or not any(one.begun for one in looks):
            last_live = time.monotonic()
        if not left or time.monotonic() - last_live > _GRACE_SECONDS:
            yield False
            return
        if looks != seen:
            seen = looks
            yield True
        time.sleep(max(_SECONDS_BETWEEN_LOOKS, _REST * (time.process_time() - started)))


def _looks(paths: Sequence[Path]) -> Iterator[_Look]:
    for path in paths:
        if not is_campaign(path):
            yield _look(RunDirectory(path))
            continue
        campaign = CampaignDirectory(path)
        for member in campaign.record.members:
            with suppress(InputError):  # the campaign's status names it
                yield _look(campaign.open(member))


def _look(directory: RunDirectory) -> _Look:
    driven = directory.has_driver()  # first, so that the rest is final once the driver has gone
    return _Look(len(directory.logged()), directory.state(), driven, directory.manifest.told)
