from dataclasses import replace

import pytest

from studies.errors import StoreError


def test_a_name_resumes_even_a_finished_study(store, spec, trials):
    with store.begin(spec, "mine") as writer:
        assert (writer.resumed, writer.stored()) == (False, [])
        writer.add(trials(range(3)))
        writer.finish({"cost": 1.0}, cost=1.0, feasible=True)
    with store.begin(replace(spec, budget=200), "mine") as writer:
        study, (summary,) = store.study("mine"), store.studies()
        assert (study.status, study.budget, study.result) == ("running", 200, None)
        assert (summary.cost, summary.feasible) == (None, None)
        writer.add(trials(range(3, 5)))
    assert writer.resumed
    assert writer.stored() == trials(range(3))
    assert store.trials("mine") == trials(range(5))
    assert store.study("mine").trial_count == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "the seed was 1 and is now 2"),
        ({"method": "tpe"}, "the method was default and is now tpe"),
        ({"kind": "sweep"}, "the kind was optimize and is now sweep"),
        ({"parent": "mine"}, "not part of another study"),
        ({"fingerprint": "x"}, "the problem has changed. "),
        ({"fingerprint": "x", "constants": {"K": 2.0, "tau": 40.0}}, "(tau was 30.0 and is now 40.0)"),
        ({"fingerprint": "x", "controller": "smc"}, "(the controller was pid and is now smc)"),
        (
            {"fingerprint": "x", "problem": {"plant": {}, "scenario": {"setpoint": [(0, 1.5)]}}},
            "(it differs in plant)",
        ),
    ],
)
def test_a_changed_study_is_refused_and_left_alone(store, spec, changes, message):
    store.begin(spec, "mine").finish({"cost": 1.0}, cost=1.0, feasible=True)
    before = store.study("mine")
    with pytest.raises(StoreError, match="give a new name with --study") as caught:
        store.begin(replace(spec, **changes), "mine")
    assert message in str(caught.value)
    assert store.study("mine") == before


def test_a_study_has_one_writer(store, spec):
    with store.begin(spec, "mine"), pytest.raises(StoreError, match="is being written by process"):
        store.begin(spec, "mine")


def test_no_name_resumes_the_newest_interrupted_twin(store, spec):
    with store.begin(spec), store.begin(spec):
        pass
    with store.begin(spec) as first, store.begin(spec) as second, store.begin(spec) as third:
        assert [(w.name, w.resumed) for w in (first, second, third)] == [
            ("oven-2", True),
            ("oven-1", True),
            ("oven-3", False),
        ]


@pytest.mark.parametrize(
    "changes", [{"seed": 2}, {"method": "tpe"}, {"fingerprint": "x"}, {"kind": "sweep"}, {"parent": "oven-1"}]
)
def test_no_name_does_not_resume_a_different_study(store, spec, changes):
    store.begin(spec).close()
    with store.begin(replace(spec, **changes)) as writer:
        assert (writer.name, writer.resumed) == ("oven-2", False)


def test_no_name_does_not_resume_a_study_that_ended(store, spec):
    store.begin(spec).finish({}, cost=1.0, feasible=True)
    with pytest.raises(RuntimeError), store.begin(spec):
        raise RuntimeError
    with store.begin(spec) as writer:
        assert writer.name == "oven-3"


def test_names_stay_text(store, spec):
    given = ["007", "7", "1e5", "a", "A", "<script>'; --", "δ 100%", "x" * 200]
    for name in given:
        store.begin(spec, name).close()
    assert [summary.name for summary in store.studies()] == given


@pytest.mark.parametrize("name", ["", "x" * 201, "two\nlines", "\0", "\udcff"], ids=range(5))
def test_bad_names_are_refused(store, spec, name):
    with pytest.raises(StoreError, match="1 to 200 printable characters"):
        store.begin(spec, name)


def test_any_problem_name_gives_a_valid_study_name(store, spec):
    with store.begin(replace(spec, problem_name="\udcff\n" + "%" * 300)) as writer:
        assert writer.name == "%" * 190 + "-1"
        assert store.has(writer.name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2**63}, "too large"),
        ({"kind": "fit"}, "not a kind of study"),
        ({"parent": "nobody"}, 'no study is named "nobody"'),
        ({"problem": {"limit": float("inf")}}, "finite numbers"),
    ],
)
def test_a_bad_spec_creates_nothing(store, spec, changes, message):
    with pytest.raises(StoreError, match=message):
        store.begin(replace(spec, **changes))
    assert store.studies() == []
