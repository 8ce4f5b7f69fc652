"""How drivers divide one cluster. Each works out the same shares, so none is in charge."""

import heapq
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

#: Demand beyond twice the cluster's size. It grows with the cluster, and spares Ray a long queue.
_HEADROOM = 256
# A driver takes a look about once a second.
_LOOKS_AT_UNUSED_CPUS = 30
_LOOKS_OF_RESTRAINT = 5
# A worker takes seconds to start, so a campaign moves its own only to end clearly sooner.
_LEAST_GAIN, _LEAST_SECONDS_LEFT = 1.05, 30


class Claim(NamedTuple):
    """What a driver tells the others."""

    wanted: int
    fitting: int  # how many of its workers today's nodes could hold
    held: int
    memory: int  # bytes for each worker
    campaign: str = ""  # with `seconds`, its `Outlook`, if it has one
    seconds: float = 0.0


def divide(cpus: int, wants: Sequence[float], caps: Sequence[int]) -> list[int]:
    """In proportion to `wants`, after one for each. If there are too few, the first get them."""
    shares = [0] * len(wants)
    line = [(0.0, k) for k, cap in enumerate(caps) if cap > 0]
    for _ in range(min(cpus, sum(caps))):
        k = heapq.heappop(line)[1]
        shares[k] += 1
        if shares[k] < caps[k]:
            heapq.heappush(line, (shares[k] / wants[k], k))
    return shares


def _by_work_left(claims: Sequence[Claim], shares: list[int], caps: Sequence[int]) -> list[int]:
    """A campaign's drivers pool their shares, and divide them so as to end together."""
    shares = list(shares)
    for campaign in {claim.campaign for claim in claims if claim.seconds}:
        team = [k for k, claim in enumerate(claims) if claim.seconds and claim.campaign == campaign]
        cpus, most = sum(shares[k] for k in team), [caps[k] for k in team]
        work = [claims[k].seconds for k in team]
        even = divide(cpus, work, most)
        as_held = divide(cpus, [max(claims[k].held, 1) for k in team], most)
        worth_it = _end(work, as_held) > max(_LEAST_GAIN * _end(work, even), _LEAST_SECONDS_LEFT)
        for k, share in zip(team, even if worth_it else as_held, strict=True):
            shares[k] = share
    return shares


def _end(work: Sequence[float], workers: Sequence[int]) -> float:
    return max(seconds / max(count, 1) for seconds, count in zip(work, workers, strict=True))


class Sharing:
    """One driver's judgement of how many workers it may have, running or asked for."""

    def __init__(self) -> None:
        self._unused = deque([0], maxlen=_LOOKS_AT_UNUSED_CPUS)
        self._restraint = 0

    def limit(self, claims: Sequence[Claim], own: int, cpus: int) -> int:
        """`claims` are in the order of the drivers' arrival, and `own` is this one's place."""
        wants = [claim.wanted for claim in claims]
        caps = [min(claim.wanted, claim.fitting) for claim in claims]
        held = [claim.held for claim in claims]
        # CPUs that were long asked for in vain belong to other jobs, or lack memory.
        unmet = any(has < cap for has, cap in zip(held, caps, strict=True))
        self._unused.append(max(0, cpus - sum(held)) if unmet else 0)
        shares = _by_work_left(claims, divide(cpus - min(self._unused), wants, caps), caps)

        # A worker takes seconds to start, so a tenth too few is no reason to move any.
        pairs = list(zip(held, shares, strict=True))
        short = any(has < share - share // 10 for has, share in pairs)
        if short and any(has > share for has, share in pairs):
            self._restraint = _LOOKS_OF_RESTRAINT
        if self._restraint:
            # Any request beyond a share would catch the CPUs that are being handed over.
            self._restraint -= 1
            return shares[own]
        return min(wants[own], max(held[own], divide(2 * cpus + _HEADROOM, wants, wants)[own]))
