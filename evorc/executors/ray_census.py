"""What a driver knows of its Ray cluster: the nodes, and the other drivers."""

import json
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import ray
from ray.experimental.internal_kv import internal_kv_get_gcs_client

from evorc.executors.ray_shares import Claim
from evorc.wording import counted

_NAMESPACE = b"evorc-claims-3"  # another layout of a claim needs another name
_SILENT_SECONDS = 20


class Node(NamedTuple):
    cpus: int
    memory: int

    def fitting(self, memory: int) -> int:
        """How many workers of `memory` bytes it can hold."""
        return min(self.cpus, self.memory // memory) if memory else self.cpus


def live_nodes() -> dict[str, Node]:
    return {
        node["NodeID"]: Node(*(int(node["Resources"].get(key, 0)) for key in ("CPU", "memory")))
        for node in ray.nodes()
        if node["Alive"]
    }


def described(nodes: Iterable[Node], memory: int = 0) -> str:
    counts = [(node.cpus, node.fitting(memory)) for node in nodes]
    cpus, fitting = sum(count[0] for count in counts), sum(count[1] for count in counts)
    text = f"Ray has {counted(len(counts), 'node')} with {counted(cpus, 'CPU')}"
    if fitting < cpus:
        text += f", and memory for {counted(fitting, 'worker')} of {memory / 2**30:,.1f} GiB"
    return f"{text}."


class Board:
    """The drivers' claims, in the head's key-value store, where they take no process or CPU."""

    def __init__(self) -> None:
        self._store = internal_kv_get_gcs_client()
        self._key = f"{time.time_ns():020d}-{secrets.token_hex(4)}".encode()
        self._beat = 0
        self._seen: dict[bytes, tuple[bytes, float]] = {}

    def exchange(self, claim: Claim) -> tuple[list[Claim], int]:
        """Post `claim`. Return all claims in the order of arrival, and the place of this one."""
        self._beat += 1
        own = json.dumps([self._beat, *claim]).encode()
        self._store.internal_kv_put(self._key, own, True, _NAMESPACE)
        keys = self._store.internal_kv_keys(b"", _NAMESPACE)
        posts = self._store.internal_kv_multi_get(keys, _NAMESPACE) | {self._key: own}
        # A killed driver leaves its claim behind. Hosts' clocks differ, so watch for a change.
        now, before, self._seen = time.monotonic(), self._seen, {}
        for key, post in sorted(posts.items()):
            last, since = before.get(key, (b"", now))
            if post != last:
                self._seen[key] = post, now
            elif now - since < _SILENT_SECONDS:
                self._seen[key] = post, since
            else:
                self._store.internal_kv_del(key, False, _NAMESPACE)
        claims = [Claim(*json.loads(post)[1:]) for post, _ in self._seen.values()]
        return claims, list(self._seen).index(self._key)

    def leave(self) -> None:
        with suppress(ray.exceptions.RayError):  # the head may be gone
            self._store.internal_kv_del(self._key, False, _NAMESPACE, timeout=5)
