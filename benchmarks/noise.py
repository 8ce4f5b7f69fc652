"""What imperfect hardware adds to an evaluation, at the bundled noisy champions."""

from functools import partial

from measuring import fastest, header, row

from evorc.evaluation.jobs import Evaluator, Score
from evorc.evaluation.without_search import resolve_params
from evorc.study.loading import load_study
from evorc.study.seeds import Draw, Purpose

CASES = {
    "Exact, ms": {},
    "40 dB and 8 bits": {"reservoir.snr_db": 40, "reservoir.bits": 8},
    "State noise": {"reservoir.state_noise": 1e-3},
    "Tolerance and drift": {"reservoir.tolerance": 1e-3, "reservoir.drift": 1e-3},
}

header("Study; % more", *CASES)
for name in ("narma10-ddn", "narma10-esn", "narma30-ddn", "narma10-delay-node"):
    studies = [load_study(name, settings) for settings in CASES.values()]
    job = Score(resolve_params(studies[0], f"{name}-noisy"), Draw(Purpose.FINAL))
    exact, *others = fastest(*(partial(Evaluator(one), job) for one in studies), rounds=40)
    row(name, 1e3 * exact, *(round(100 * (seconds / exact - 1)) for seconds in others))
