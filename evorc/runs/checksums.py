"""Notice that run.json no longer describes the run that its log comes from."""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from evorc import limits
from evorc.runs.records import Generation, Manifest
from evorc.spaces.space import Space


def checksums(content: Mapping[str, Any]) -> dict[str, str]:
    """One for each part of run.json, so that an edit can be placed. Layout does not count."""
    parts = {name: part for name, part in content.items() if name not in ("study", "checksums")}
    parts |= {f"study.{name}": part for name, part in content["study"].items()}
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:12]
        for name, part in parts.items()
    }


def changed_parts(content: Mapping[str, Any]) -> list[str]:
    stored = content.get("checksums")
    if not stored:
        return [] if content["format"] == 1 else ["checksums"]
    now = checksums(content)
    return sorted(name for name in now | stored if now.get(name) != stored.get(name))


def contradictions(manifest: Manifest, space: Space, record: Generation) -> list[str]:
    """For format 1, which has no checksums: the parts that a logged generation belies."""
    search, first = manifest.study["search"], record.candidates[0]
    population = min(search["population"] << record.optimizer.get("restart", 0), limits.POPULATION)
    scored = [one.fitness for one in record.candidates if one.fitness is not None]
    agrees = {
        "study.search.population": population == len(record.candidates),
        "study.search.repeats": search["repeats"] == len(first.scores),
        "study.search.optimizer": (search["optimizer"] == "cma") == bool(record.optimizer),
        "metric": record.best == min(scored, key=manifest.metric.loss, default=None),
        "space": all(_decodes(space, one.genotype, one.genes) for one in record.candidates),
    }
    return [name for name, holds in agrees.items() if not holds]


def _decodes(space: Space, genotype: list[float], genes: list[Any]) -> bool:
    return len(genotype) == len(space.slots) and all(
        math.isclose(now, then, rel_tol=1e-9)
        if isinstance(now, float) and isinstance(then, float)
        else now == then
        for now, then in zip(space.values(np.array(genotype)), genes, strict=True)
    )
