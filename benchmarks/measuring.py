"""What the benchmarks share. Import it first: it limits every library to one thread."""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import argparse  # noqa: E402
import platform  # noqa: E402
import time  # noqa: E402
from collections.abc import Callable  # noqa: E402
from pathlib import Path  # noqa: E402
from typing import Any  # noqa: E402

AVX2_ONLY = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def cpu() -> dict[str, str]:
    file = Path("/proc/cpuinfo")
    lines = file.read_text().split("\n\n")[0].splitlines() if file.exists() else []
    return {key.strip(): value.strip() for key, _, value in (one.partition(":") for one in lines)}


def cpu_name() -> str:
    about = cpu()
    vectors = "AVX-512" if "avx512f" in about.get("flags", "") else "no AVX-512"
    model = f"family {about.get('cpu family')}, model {about.get('model')}"
    return f"{about.get('model name', platform.processor())} ({model}), {vectors}"


def fastest(
    *functions: Callable[[], Any], rounds: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each function's least time. They take turns, so that a slow spell hits them all."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds + 1):
        for k, function in enumerate(functions):
            started = clock()
            function()
            best[k] = min(best[k], clock() - started)
    return best


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: Any) -> None:
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(shown)} |", flush=True)


def targets() -> None:
    header("Measure", "Result", "Target", "Met")


def at_least(what: str, value: float, target: float) -> None:
    row(what, value, f"≥ {target:g}", "yes" if value >= target else "NO")


def at_most(what: str, value: float, target: float) -> None:
    row(what, value, f"≤ {target:g}", "yes" if value <= target else "NO")


def scores(study: Any, draws: int, params: Any = None) -> list[Any]:
    """Held-out outcomes in this process, without the baseline that `evorc.evaluate` adds."""
    from evorc.evaluation.jobs import Evaluator, Score
    from evorc.study.loading import load_study
    from evorc.study.seeds import Draw, Purpose

    loaded = load_study(study)
    chosen, evaluator = loaded.space.complete(params), Evaluator(loaded)
    return [evaluator(Score(chosen, Draw(Purpose.HELD_OUT, 0, k))) for k in range(draws)]


def checkout(path: str) -> Path:
    """The type of an argument that names another checkout of this project."""
    if not Path(path, "evorc").is_dir():
        raise argparse.ArgumentTypeError(f"{path} holds no folder evorc. Name a checkout.")
    return Path(path).resolve()
