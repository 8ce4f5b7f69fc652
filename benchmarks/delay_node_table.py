"""The reference results of Ortín & Pesquera (2019), beside the published ones."""

from typing import Any

from measuring import header, row, scores

import numpy as np

import evorc

RUNS = 5
NARMA = {"kind": "narma", "train": 6000, "validation": 2000, "washout": 200, "sequences": 1}
EQUALIZATION = {"kind": "equalization", "sequences": 1}
#: (measure, γ, θ/T or None for T = 0, α, β, published)
CASES = (
    ("NARMA-10 NRMSE", 0.1, None, [1], [0.8], 0.31),
    ("NARMA-10 NRMSE", 0.1, None, [78], [0.8], 0.28),
    ("NARMA-10 NRMSE", 0.1, None, [77, 20], [0.4, 0.4], 0.25),
    ("NARMA-10 NRMSE", 0.1, 0.2, [0], [0.8], 0.46),
    ("NARMA-10 NRMSE", 0.1, 0.2, [72], [0.8], 0.34),
    ("NARMA-10 NRMSE", 0.1, 0.2, [77, 86], [0.05, 0.75], 0.27),
    ("Equalisation SER", 1.0, 0.2, [0], [0.8], 0.017),
    ("Equalisation SER", 1.0, 0.2, [4], [0.8], 0.012),
    ("Linear node's capacity", 0.1, 1.2, [0], [0.8], 38),
    ("LMC + QMC + CMC + XMC", 0.1, 4, [1], [0.8], 93),
    ("LMC + QMC + CMC + XMC", 0.1, None, [1], [0.8], 95),
)


def study(measure: str, lines: int, penalty: float) -> dict[str, Any]:
    reservoir = {"kind": "delay-node", "nodes": 97, "lines": lines}
    reservoir |= {"nonlinearity": "linear"} if measure.startswith("Linear") else {}
    task = EQUALIZATION if measure.startswith("Equal") else NARMA
    return {"seed": 1, "reservoir": reservoir, "task": task, "readout": {"penalty": penalty}}


def main() -> None:
    header("Measure", "Timing", "α", "β", "Paper", "evorc", "With penalty 1e-8")
    for measure, gain, separation, mismatch, feedback, published in CASES:
        params = {"input_gain": gain, "mismatch": mismatch, "feedback": feedback}
        params["response_time"] = 1 / separation if separation else 0
        if published > 1:
            found = evorc.measure_capacity(study(measure, 1, 0), params, draws=RUNS)
            cells = [found["total"], ""]
        else:
            cells = []
            for penalty in (0, 1e-8):
                values = [
                    one.score
                    for one in scores(study(measure, len(mismatch), penalty), RUNS, params=params)
                ]
                cells.append(f"{np.mean(values):.3f} ± {np.std(values, ddof=1):.3f}")
        timing = f"θ = {separation} T" if separation else "T = 0"
        row(measure, timing, str(mismatch)[1:-1], str(feedback)[1:-1], published, *cells)


if __name__ == "__main__":
    main()
