"""Files whose columns fill several blocks, and those too long for the memory."""

import re

import numpy as np
import pytest

import evorc
from evorc.data import patterns
from evorc.data.tables.options import ReadOptions, Request
from evorc.data.tables.packed import CELLS_PER_BLOCK, PackedCells
from evorc.data.tables.reader import open_table

ROWS = 2 * CELLS_PER_BLOCK


def read(tmp_path, cells, **options):
    (tmp_path / "y.csv").write_text("\n".join(["y", *cells, ""]))
    table = open_table(tmp_path / "y.csv", Request(options=ReadOptions(**options)))
    table.load([0])
    return table.numbers(0), table.lines


@pytest.mark.parametrize("count", [0, 1, ROWS, ROWS + 1])
def test_packed_cells_come_back_as_they_were(count):
    cells = np.random.default_rng(0).choice(["", "1.5", "a\nb", "\udc81"], count).tolist()
    cells[:1] = ["a\0b"] * bool(count)
    assert list(PackedCells(cells)) == cells
    assert list(PackedCells(cells).reversed()) == cells[::-1]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("rows", [ROWS, ROWS + 7])
def test_gaps_and_lines_keep_their_places_across_blocks(tmp_path, rows, newest_first):
    values = np.random.default_rng(0).random(rows)
    values[[CELLS_PER_BLOCK - 1, CELLS_PER_BLOCK, ROWS - 2]] = np.nan
    cells = ["" if np.isnan(value) else repr(value) for value in values.tolist()]
    found, lines = read(tmp_path, cells, missing="previous", newest_first=newest_first)
    order = slice(None, None, -1 if newest_first else 1)
    np.testing.assert_array_equal(found, values[order])
    np.testing.assert_array_equal(lines, 2 + np.arange(rows)[order])


@pytest.mark.parametrize("cell", ["oops", "NA"])
def test_a_fault_in_a_later_block_is_named_by_its_line(tmp_path, cell):
    with pytest.raises(evorc.InputError, match=f'line {ROWS + 2}, column "y": "{cell}" is not a'):
        read(tmp_path, ["0.5"] * ROWS + [cell, "0.5"])


def test_too_many_rows_are_refused_before_they_are_read_and_the_advice_holds(tmp_path, monkeypatch):
    monkeypatch.setattr("evorc.data.tables.table._FEW_CELLS", 0)
    monkeypatch.setattr("evorc.allowance.memory_limits", lambda: [500_000])
    with pytest.raises(evorc.InputError, match=r"rows of .*y\.csv would need about") as refusal:
        read(tmp_path, ["0.5"] * ROWS + ["oops"])
    advised = int(re.search(r"first ([\d,]+) rows", str(refusal.value))[1].replace(",", ""))
    assert len(read(tmp_path, ["0.5"] * advised)[0]) == advised > 1000


@pytest.mark.parametrize("rows", [40, 50, 103, 150])
def test_an_autocorrelation_in_pieces_is_that_of_the_whole(monkeypatch, rows):
    monkeypatch.setattr(patterns, "_ROWS_AT_ONCE", 50)
    values = np.random.default_rng(0).random(rows).cumsum()
    centred = values - values.mean()
    literal = [centred[lag:] @ centred[: rows - lag] / (centred @ centred) for lag in range(11)]
    np.testing.assert_allclose(patterns.autocorrelation([values], 10), literal, atol=1e-12)
