import pickle
from dataclasses import replace

import numpy as np
import pytest

from evorc import load_study
from evorc.families.networks import DistanceNetwork
from evorc.study.seeds import Draw, Purpose


@pytest.mark.parametrize(("member", "part"), [(0, 1), (2, 4)])
def test_every_candidate_gets_an_untouched_generator_of_its_draw(member, part):
    def used(rng):
        children = [*rng.spawn(2), *pickle.loads(pickle.dumps(rng)).spawn(1), *rng.spawn(1)]
        seed = rng.bit_generator.seed_seq
        words = seed.generate_state(4, np.uint64)
        found = [one.random() for one in (rng, *children)], words.tolist(), seed.state
        words[:] = 0
        return found

    plain = used(np.random.default_rng(np.random.SeedSequence(7, spawn_key=(1, 3, 2, part))))
    for quick in (False, True, True):
        assert used(Draw(Purpose.SEARCH, 3, 2).reservoir_rng(7, member, quick)) == plain


def test_a_users_family_gets_a_true_seed_sequence():
    seen = []

    class Own(DistanceNetwork):
        def layout(self, params, inputs, rng):
            seen.append(type(rng.bit_generator.seed_seq))
            return super().layout(params, inputs, rng)

    study, draw = replace(load_study("narma10-ddn"), family=Own(nodes=8)), Draw(Purpose.SEARCH)
    study.fit(study.space.start(), draw, study.problem(draw))
    assert set(seen) == {np.random.SeedSequence}
