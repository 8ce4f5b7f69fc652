"""How drivers divide one cluster. Each works out the same shares, so none is in charge."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

#: Demand beyond twice the cluster's size. It grows with the cluster, and spares Ray a long queue.
_HEADROOM = 256
# A driver takes a look about once a second.
_LOOKS_AT_UNUSED_CPUS = 30
_LOOKS_OF_RESTRAINT = 5
_LOOKS_BEFORE_GIVING_BACK = 3
# A worker that moves has to start anew, so a campaign moves one only to end clearly sooner.
_START_SECONDS, _LEAST_GAIN = 10, 1.02
_ENDING_SECONDS = 120
_OLDEST_OUTLOOK_SECONDS = 3  # a greater age may only be that of another host's clock


class Claim(NamedTuple):
    """What a driver tells the others."""

    wanted: int
    fitting: int  # how many of its workers today's nodes could hold
    held: int
    memory: int  # bytes for each worker
    campaign: str = ""  # from here on, its `Outlook`, if it has one
    seconds: float = 0.0
    at: float = 0.0


def divide(cpus: int, wants: Sequence[float], caps: Sequence[int]) -> list[int]:
    """In proportion to `wants`, after one for each. If there are too few, the first get them."""
    return _deal(cpus, caps, lambda k, share: wants[k] / share)


def _deal(cpus: int, caps: Sequence[int], need: Callable[[int, int], float]) -> list[int]:
    """One for each, and then each CPU to the driver whose need is greatest with what it has."""
    shares = [0] * len(caps)
    line = [(-math.inf, k) for k, cap in enumerate(caps) if cap > 0]
    for _ in range(min(cpus, sum(caps))):
        k = heapq.heappop(line)[1]
        shares[k] += 1
        if shares[k] < caps[k]:
            heapq.heappush(line, (-need(k, shares[k]), k))
    return shares


def _by_work_left(claims: Sequence[Claim], shares: list[int], caps: Sequence[int]) -> list[int]:
    """A campaign's drivers pool their shares, and divide them anew."""
    shares = list(shares)
    for campaign in {claim.campaign for claim in claims if claim.seconds}:
        team = [k for k, claim in enumerate(claims) if claim.seconds and claim.campaign == campaign]
        cpus, most = sum(shares[k] for k in team), [caps[k] for k in team]
        divided = _to_end_together(cpus, [claims[k] for k in team], most)
        for k, share in zip(team, divided, strict=True):
            shares[k] = share
    return shares


def _to_end_together(cpus: int, team: Sequence[Claim], caps: Sequence[int]) -> list[int]:
    # Brought to one moment, or each driver would find itself ahead of the others' older news.
    now = max(claim.at for claim in team)
    work = [
        max(0, claim.seconds - claim.held * min(now - claim.at, _OLDEST_OUTLOOK_SECONDS))
        for claim in team
    ]

    def need(k: int, share: int) -> float:
        """When it would end with this share; less, if one more would be a new worker."""
        if (new := share - team[k].held) < 0:
            return work[k] / share
        if work[k] / share <= _START_SECONDS:
            return -share  # one more would come too late, so it gets only what nobody needs
        return (work[k] + new * _START_SECONDS) / share / _LEAST_GAIN

    return _deal(cpus, caps, need)


def _is_short(claim: Claim, share: int) -> bool:
    """A tenth too few is no reason to move workers, except near a campaign's end.

    Before that, its estimates waver, and each move hides all demand from an autoscaler.
    """
    ending = 0 < claim.seconds < share * _ENDING_SECONDS
    return claim.held < (share if ending else share - share // 10)


class Sharing:
    """One driver's judgement of how many workers it may have, running or asked for."""

    def __init__(self) -> None:
        self._unused = deque([0], maxlen=_LOOKS_AT_UNUSED_CPUS)
        self._restraint = self._looks_over = 0

    def limit(self, claims: Sequence[Claim], own: int, cpus: int) -> int:
        """`claims` are in the order of the drivers' arrival, and `own` is this one's place."""
        wants = [claim.wanted for claim in claims]
        caps = [min(claim.wanted, claim.fitting) for claim in claims]
        held = [claim.held for claim in claims]
        # CPUs that were long asked for in vain belong to other jobs, or lack memory.
        unmet = any(has < cap for has, cap in zip(held, caps, strict=True))
        self._unused.append(max(0, cpus - sum(held)) if unmet else 0)
        shares = _by_work_left(claims, divide(cpus - min(self._unused), wants, caps), caps)

        if len(claims) > 1 and any(map(_is_short, claims, shares)):
            self._restraint = _LOOKS_OF_RESTRAINT
        if self._restraint:
            # Any request beyond a share would catch the CPUs that are being handed over.
            self._restraint -= 1
            return shares[own]
        return min(wants[own], max(held[own], divide(2 * cpus + _HEADROOM, wants, wants)[own]))

    def kept(self, held: int, limit: int) -> int:
        """How many stay. Before any is given back, the others get time to withdraw requests."""
        self._looks_over = self._looks_over + 1 if held > limit else 0
        return limit if self._looks_over >= _LOOKS_BEFORE_GIVING_BACK else max(limit, held)
