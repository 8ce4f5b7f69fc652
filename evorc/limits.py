"""Sizes past which input is refused. docs/studies.md lists them."""

from evorc.errors import InputError

FILE_BYTES = 1 << 30
SETTINGS_BYTES = 16 << 20
COLUMNS = 4096
CLASSES = 1000
NODES = 10_000
CLUSTERS = 32
DELAY = 10_000
POINTS_PER_DELAY = 10_000_000
STEPS = 100_000_000
GENES = 5000
POPULATION = 10_000
REPEATS = 1000
GENERATIONS = 1_000_000
WORKERS = 1024
SWEEP_POINTS = 100_000
POLYNOMIAL_BYTES = 2 << 30
MEMBERS = 10_000
DEGREE = 100
FACTORS = 20_000_000


def check_draws(draws: int) -> None:
    if not 1 <= draws <= REPEATS:
        raise InputError(f"draws must be from 1 to {REPEATS}, not {draws}.")
