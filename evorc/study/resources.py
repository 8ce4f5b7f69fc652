"""Estimates of memory, so that a study that cannot fit is refused before it starts."""

from evorc.allowance import memory_limit, require_bytes
from evorc.data.batches import Dataset, scored_count
from evorc.errors import option
from evorc.families.base import Family
from evorc.families.hardware import Hardware
from evorc.families.nodes import SingleNode
from evorc.readouts.features import BLOCK_BYTES
from evorc.reservoirs.node import substeps_to_resolve
from evorc.reservoirs.pooled import FEATURES
from evorc.study.definition import Study
from evorc.wording import counted

_PROCESS_BYTES = 250 << 20  # the interpreter, NumPy and compiled kernels
_BYTES_PER_ROW = 100
_REFINING_BYTES = 350 << 20  # the passes over windows of the usual size, and a Jacobian
#: A unit's value and slope in each lane, for one step; an edge's derivatives and their history.
_BYTES_PER_UNIT, _BYTES_PER_EDGE = 128, 2000


def worker_bytes(study: Study) -> int:
    """About what one worker needs at its peak."""
    family, data = study.family, study.sample.data
    if "size" in study.space.genes:
        family = study.family_for({"size": study.space.extremes("size")[1].item()})
    batches = (*data.train, *data.score, *data.forcing)
    rows = scored_count(data.train)
    probe_rows = max(study.capacity.steps, 10 * family.nodes) * study.capacity.enabled
    return (
        _PROCESS_BYTES
        + 4 * sum(batch.inputs.nbytes + batch.targets.nbytes for batch in batches)
        + 2 * min(BLOCK_BYTES, 8 * rows * family.nodes)
        + 24 * probe_rows * (family.nodes + study.capacity.max_lag)
        + family.memory(study.space, study.sample)
        + study.trainer.memory(family.nodes, rows)
        + _tap_bytes(study) * study.model.taps
        + _pooling_bytes(data, family.nodes) * study.model.pooling
        + (_refining_bytes(study, family) if study.refine.steps else 0)
    )


def _refining_bytes(study: Study, family: Family) -> int:
    """However many units a circuit has, a window holds a washout and as many steps again."""
    space, nodes = study.space, family.nodes
    if isinstance(family, SingleNode):
        shortest, longest = space.extremes("response_time")
        points = nodes * (substeps_to_resolve(max(shortest, 1e-9)) if longest else 1)
        units, edges = 2 * (points + nodes), points * (2 * family.lines + 4)
        depth = family.lines + space.extremes("mismatch").max() / nodes
    else:
        share = space.extremes("connectivity").max() if "connectivity" in space.genes else 1
        units, edges, depth = 2 * nodes, share * nodes**2, getattr(family, "max_delay", 0)
    washout = max(batch.washout for batch in study.sample.data.train)
    steps = depth + washout + max(washout, 100) + 60  # for taps to settle
    # Noise is a unit for each node, and as large again while it is drawn.
    units += 3 * nodes * (Hardware.of(family) != Hardware())
    return int(_REFINING_BYTES + _BYTES_PER_UNIT * units * steps + _BYTES_PER_EDGE * edges)


def _tap_bytes(study: Study) -> int:
    """The training inputs are copied for each tap that is fed, and again to standardise them."""
    data, space = study.sample.data, study.space
    if study.mode.windowed or "taps" not in space.genes:
        return 0
    taps = int(space.extremes("taps")[1].max())
    return 3 * taps * sum(batch.inputs.nbytes for batch in (*data.train, *data.forcing))


def _pooling_bytes(data: Dataset, nodes: int) -> int:
    cases, width = sum(len(one.inputs) for one in (*data.train, *data.score)), FEATURES * nodes
    return 16 * cases * width + 32 * max(cases, width) * min(cases, width)


def require_rows(rows: int) -> None:
    require_bytes(rows * _BYTES_PER_ROW, f"the task's {rows:,} steps", "Lower the task's steps.")


def require_states(study: Study, steps: int) -> None:
    """Capacities by term factorise all the states at once."""
    what = f"the terms of {study.family.nodes:,} nodes over {steps:,} steps"
    require_bytes(
        48 * steps * study.family.nodes, what, f"Lower {option('steps')} or capacity.steps."
    )


def require_memory(study: Study, workers: int) -> None:
    remedy = "Use fewer workers." if workers > 1 else "Lower reservoir.nodes or the data's size."
    require_bytes(
        workers * worker_bytes(study), f"{counted(workers, 'worker')} of this study", remedy
    )


def affordable_workers(study: Study, cores: int) -> int:
    return max(1, min(cores, memory_limit() // worker_bytes(study)))
