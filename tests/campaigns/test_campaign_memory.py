from support import run, small

from evorc.campaigns import driving


def test_workers_are_sized_for_the_largest_member(monkeypatch, tmp_path):
    sized, working = [], driving.working

    def noting(study, *rest):
        sized.append(study.family.nodes)
        return working(study, *rest)

    monkeypatch.setattr(driving, "working", noting)
    run(small(generations=1), tmp_path, vary=["reservoir.nodes=10,20,12"])
    assert sized == [20]
