"""FORCE, aFORCE and aFORCE-redux on the thesis's two targets, and the switching ESN."""

from typing import Any

from measuring import header, row, scores

import numpy as np

DRAWS = 5
LEAST_SQUARES = {"kind": "ridge", "penalty": 0}


def cell(study: dict[str, Any], draws: int = DRAWS) -> str:
    values = [one.score for one in scores(study | {"seed": 1}, draws) if one.failure is None]
    failed = f" ({draws - len(values)} failed)" * (len(values) < draws)
    return (f"{np.mean(values):.2g}" if values else "") + failed


def main() -> None:
    names = ("FORCE", "aFORCE", "redux", "Least squares", "Polynomial alone")
    header("Target", "Nodes", "SNR", *names)
    for output in ("linear", "nonlinear"):
        # As in the thesis, the linear target gets a linear readout.
        terms = {"kind": "polynomial"} | (
            {"order": 1, "max_order": 1} if output == "linear" else {}
        )
        methods = (
            ({"kind": "force"}, {}),
            ({"kind": "aforce"}, terms),
            ({"kind": "aforce-redux"}, terms),
            ({"kind": "aforce", "trained_feedback": False}, LEAST_SQUARES),
            ({"kind": "aforce", "trained_feedback": False}, terms),
        )
        for nodes in (20, 40, 80):
            for snr in (None, 50, 10):
                task = {"kind": "system", "output": output, "snr": snr}
                studies = [
                    {"reservoir": kind | {"nodes": nodes}, "task": task, "readout": readout}
                    for kind, readout in methods
                ]
                row(output, nodes, snr or "∞", *map(cell, studies))

    header("Systems' radius", "Nodes", "Switching ESN", "Parallel readouts", "One readout")
    for radius in (0.2, 0.8):
        task = {"kind": "system", "regimes": 3, "radius": radius, "train": 6000, "validation": 3000}
        for nodes in (6, 20):
            kinds = (
                {"kind": "switching"},
                {"kind": "switching", "trained_feedback": False},
                methods[3][0],
            )
            studies = [
                {"reservoir": kind | {"nodes": nodes}, "task": task, "readout": LEAST_SQUARES}
                for kind in kinds
            ]
            row(radius, nodes, *(cell(study, 20) for study in studies))


if __name__ == "__main__":
    main()
