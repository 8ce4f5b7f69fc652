"""Score files as MATLAB, LabVIEW, spreadsheets and scripts write them."""

from math import inf, nan

import numpy as np
import pytest

from evorc import InputError
from evorc.lab.scores import Expected, read_scores
from evorc.spaces.space import Gene, Space

PLAIN, FAILED = [0.5, -1.25, 30.0], [0.5, nan, 30.0]


SPACE = Space({"gain": Gene(range=[0.0, 9.0], start=1), "mask": Gene(shape=[2], fixed=[1, 1])})
ASKED = [{"gain": gain, "mask": [1, 1]} for gain in (1.0, 2.0, 3.0)]


def read(tmp_path, content, decimal=None, name="loss"):
    file = tmp_path / "scores.txt"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_scores(file, Expected(ASKED, name, SPACE, lambda generation: None), decimal)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("0.5\n-1.25\n30", PLAIN),
        ("\ufeff0.5\r\n-1.25\r\n3E+1\r\n\r\n", PLAIN),
        ("0.5\t-1.25\t30\r\n".encode("utf-16"), PLAIN),
        ("0.5, -1.25, 30,\n", PLAIN),
        ("   5.0000000e-01  -1.2500000e+00   3.0000000e+01\n", PLAIN),
        ("0,500\t-1,250\t30,000\r\n", PLAIN),
        ("0,5;-1,25;30\n", PLAIN),
        ("0,5 -1,25 30,0\n", PLAIN),
        ("score\n0,5\n-1,25\n30\n", PLAIN),
        ("mean error (V)\n0.5\n-1.25\n30\n", PLAIN),
        ('# bench 2\n"0.5"\n\n"-1.25"\n\n"30"\n', PLAIN),
        ("score,0.5,-1.25,30\n", PLAIN),
        ("scores_1,scores_2,scores_3\n0.5,-1.25,30\n", PLAIN),
        ("s3,s1,s2\n30,0.5,-1.25\n", PLAIN),
        ("gain,score\n3,30\n1,0.5\n2,-1.25\n", PLAIN),
        ('{"gain": [3, 1, 2], "mask": [1, 1], "scores": [30, 0.5, -1.25]}', PLAIN),
        ('{"candidates": [{"gain": 3}, {"gain": 1}, {}], "scores": [30, 0.5, -1.25]}', PLAIN),
        ("1,0.5\n2,-1.25\n3,30\n", PLAIN),
        (",score\n2,30\n0,0.5\n1,-1.25\n", PLAIN),
        ("Candidate;Loss;T\n2;-1,25;20\n1;0,5;20\n3;30;21\n", PLAIN),
        ("candidate score\n0 0.5\n1 -1.25\n2 30\n", PLAIN),
        ("candidate,gain,mask_0_,mask_1_,Var5\n0,1,1,1,0.5\n1,2,1,1,\n2,3,1,1,30\n", FAILED),
        ("0.5\n\n30\n", FAILED),
        ("0.5\n#N/A\n30\n", FAILED),
        ("0.5,,30\n", FAILED),
        ("score;\n0,5;\n;\n30;\n", FAILED),
        ("NaN\n-1.25\nInf\n", [nan, -1.25, inf]),
        ("\n-1.25\n30\n", [nan, -1.25, 30]),
        ("[0.5, null, 30]", FAILED),
        ("[[0.5], [NaN], [30]]", FAILED),
        ('[[0.5, "NaN", 30]]', FAILED),
        ("[0.5, [], 30]", FAILED),
        ('{"candidate": [2, 0, 1], "scores": [30, 0.5, null]}', FAILED),
        ('{"candidates": [{"gain": 1, "score": 0.5}, {"gain": 2}, {"score": 30}]}', FAILED),
    ],
)
def test_forms(tmp_path, content, values):
    scores = read(tmp_path, content)
    np.testing.assert_array_equal(scores.values, values)
    assert not scores.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n\n\n", "holds no score"),
        ("candidate,score\n0,\n1,\n2,\n", "holds no score"),
        ("0,5\n1,25\n2,75\n", "one number or two"),
        ("1,250\t2,500\t3,750\n", "decimals or thousands"),
        ("0,5;1.25;30\n", "decimals or thousands"),
        ("0.5\n1.2.5\n30\n", "line 2"),
        ("0.5 V\n1 V\n3 V\n", "no header"),
        ("0.5\nerror\n30\n", "line 2"),
        ("0.1,0.5\n0.7,1.25\n0.3,30\n", "no header"),
        ("gain\n1\n2\n3\n", "none of its columns"),
        ("candidate\n0\n1\n2\n", "none of its columns"),
        ("a,b\n1,0.5\n2,1.25\n3,30\n", "several of its columns"),
        ("generation,candidate,gain\n0,0,0.5\n0,1,1\n0,2,3\n", "none of its columns"),
        ("gain,score\n3,0.5\n2,1.25\n7,30\n", "line 4 has the genes of no candidate"),
        ("gain,score\n3,0.5\n2,1.25\n2,30\n", "that another row has too"),
        ("mask[0],score\n1,0.5\n2,1.25\n1,30\n", "line 3 has mask"),
        ("candidate,Score,score\n0,1,2\n1,1,2\n2,1,2\n", "same name"),
        ('{"candidates": [2, 0, 1], "scores": [30, 0.5, 1]}', "another order"),
        ("candidate,score\n0,0.5\n0,1.25\n2,30\n", "each once"),
        ("candidate,score\n0,0,5\n1,1,25\n2,30\n", "3 cells under 2 names"),
        ("generation,score\n1,0.5\n1,1.25\n2,30\n", "mixes generations"),
        ("[0.5, true, 30]", "item 2"),
        ("[[1, 2], [3, 4], [5, 6]]", "item 1"),
        ("[0.5, 1.25", "not valid JSON"),
        ('{"gain": [1, 2, 3]}', "no list of scores"),
        ('{"candidates": [{"gain": 1}, {"gain": 2}, {"gain": 3}]}', "none of its columns"),
    ],
)
def test_what_is_open_to_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"scores.txt.*{message}"):
        read(tmp_path, content)


def test_the_score_may_have_its_default_name(tmp_path):
    assert read(tmp_path, "score,T\n1,9\n2,9\n3,9\n", name="score").values == [1, 2, 3]


def test_the_decimal_mark_settles_it(tmp_path):
    assert read(tmp_path, "0,5\n1,25\n2,75\n", ",").values == [0.5, 1.25, 2.75]
    assert read(tmp_path, "0,5\n1,25\n2,75\n", ".").values == [5, 25, 75]
    assert read(tmp_path, "1,250\t2,500\t3,750\n", ",").values == [1.25, 2.5, 3.75]


def test_a_last_empty_cell_fails_aloud_and_a_missing_one_is_not_made_up(tmp_path):
    scores = read(tmp_path, "0.5\n1\n\n")
    assert np.isnan(scores.values[2])
    assert "empty cell" in scores.warnings[0]
    assert read(tmp_path, "0.5\n1\n").values == [0.5, 1]


@pytest.mark.parametrize(
    "content",
    ['{"generation": 7, "scores": [1, 2, 3]}', "generation\tscore\n7,000\t1\n7,000\t2\n7,000\t3\n"],
)
def test_a_file_may_name_its_generation(tmp_path, content):
    assert read(tmp_path, content).generation == 7
