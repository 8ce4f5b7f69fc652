"""What a campaign will take, from the estimates for its runs."""

from collections.abc import Callable
from statistics import fmean
from typing import Any

from evorc.campaigns.planning import CampaignPlan, checked_members
from evorc.evaluation.workers import Compute
from evorc.study.definition import Study


def estimate_campaign(
    plan: CampaignPlan, compute: Compute, on_one_worker: Callable[[Study], dict[str, Any]]
) -> dict[str, Any]:
    """Runs that differ only by their seed are timed once."""
    checked_members(plan, compute)
    estimates: dict[str, dict[str, Any]] = {}
    each, used = [], []
    for point, study in plan.studies():
        key = repr(point if study.rig else point | {"seed": None})
        if key not in estimates:
            estimates[key] = on_one_worker(study)
        each.append(estimates[key])
        used.append(compute.checked(study).workers or 1)
    whole = dict(each[0])
    if calls := [one["calls_by_part"] for one in each if "calls" in one]:
        # One trial serves all. A rig's speed is unknown, and so then is the campaign's.
        parts = {part: sum(one[part] for one in calls) for part in calls[0]} | {"trial": 1}
        whole |= {"calls": sum(parts.values()), "calls_by_part": parts}
        whole |= {"seconds": None, "seconds_per_evaluation": None}
    else:
        for name in ("seconds", "refining_seconds"):
            whole[name] = sum(one[name] for one in each) / min(used)
        whole["seconds_per_evaluation"] = fmean(one["seconds_per_evaluation"] for one in each)
    return whole | {
        "runs": len(each),
        "workers": min(used),
        "evaluations": sum(one["evaluations"] for one in each),
        **{name: max(one[name] for one in each) for name in ("genes", "bytes_per_worker")},
        "warnings": list(dict.fromkeys(line for one in each for line in one["warnings"])),
        "data": [line for lines in {tuple(one["data"]): 0 for one in each} for line in lines],
    }
