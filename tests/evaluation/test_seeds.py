import pickle

import numpy as np
import pytest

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
    for _ in range(2):
        assert used(Draw(Purpose.SEARCH, 3, 2).reservoir_rng(7, member)) == plain
