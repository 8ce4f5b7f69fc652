"""What a job's script asks of Python: `python -m evorc.cluster.job_queries QUESTION ARGUMENT...`.

Scripts stay in their runs' directories, so this module and its questions keep their names and
arguments.
"""

import ipaddress
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from evorc.errors import InputError
from evorc.wording import counted

#: Of a node's memory, what Ray's own processes and its object store take.
RAY_BYTES = 1 << 30
_JOINING_SECONDS = 120


def address(name: str, peer: str) -> str:
    """The address of this node, called `name`, at which the node `peer` can reach it."""
    own = _resolved(name)
    if own and not ipaddress.ip_address(own).is_loopback:
        return own
    # Debian and Ubuntu resolve a host's own name to 127.0.1.1.
    other = _resolved(peer)
    if other and not ipaddress.ip_address(other).is_loopback:
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((other, 9))  # this picks a route, and sends nothing
            return probe.getsockname()[0]
    elif own and other:  # both nodes are this machine
        return own
    raise InputError(
        f"{name} has no address that {peer} can reach: here, they resolve to {own or 'nothing'} "
        f"and {other or 'nothing'}. Have NodeAddr set in slurm.conf, or submit with --nodes 1."
    )


def memory() -> int:
    """The bytes for this node's workers. Ray itself sees the machine's, and not the job's."""
    from evorc.study.resources import memory_limit

    return max(1, memory_limit() - RAY_BYTES)


def joined(head: str, nodes: str) -> str:
    """Wait for the nodes, since a campaign's drivers are counted by the CPUs at its start."""
    from evorc.executors.ray_connection import connected

    with connected(head, 1):
        from evorc.executors.ray_census import live_nodes

        deadline = time.monotonic() + _JOINING_SECONDS
        while len(found := live_nodes()) < int(nodes) and time.monotonic() < deadline:
            time.sleep(0.5)
    cpus = sum(node.cpus for node in found.values())
    text = f"{len(found)} of {counted(int(nodes), 'node')} joined, with {counted(cpus, 'CPU')}."
    if len(found) < int(nodes):
        return f"Warning: only {text} The others get work if they come; look above for errors."
    return text


def alone() -> str:
    from evorc.executors.local import available_cores

    return f"One node, with {counted(available_cores(), 'CPU')} for local workers."


def progress(directory: str, part: str = "1/1") -> int:
    """The generations and champions saved in a run, or in a part of a campaign."""
    from evorc.campaigns.directory import CampaignDirectory, is_campaign
    from evorc.runs.directory import RunDirectory

    folders = [directory]
    if is_campaign(directory):
        campaign, (index, parts) = CampaignDirectory(directory), map(int, part.split("/"))
        folders = [str(campaign.folder(one)) for one in campaign.record.members[index - 1 :: parts]]
    saved = 0
    for folder in folders:
        with suppress(InputError):  # the driver names a damaged run
            run = RunDirectory(folder)
            saved += len(run.logged())
            saved += run.champion() is not None
    return saved


def _resolved(name: str) -> str | None:
    try:
        return socket.gethostbyname(name)
    except OSError:
        return None


def main() -> None:
    questions: list[Callable[..., object]] = [address, memory, joined, alone, progress]
    try:
        print({one.__name__: one for one in questions}[sys.argv[1]](*sys.argv[2:]))
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
