"""Fixed instances are built from stored answers, so that a change to the router cannot change the benchmark."""

import pytest

import vnfgym
from vnfgym.catalogue import bandwidth, consolidation, cost, online, record, router_queries, stored_answers
from vnfgym.catalogue.store_answers import store_answers


class RouterWasAsked(Exception):
    pass


def forbid_router(monkeypatch):
    def refuse(*arguments, **options):
        raise RouterWasAsked

    engine_names = [
        name
        for name, value in vars(router_queries).items()
        if callable(value) and getattr(value, "__module__", "").startswith("vnfgym.engine")
    ]
    for name in engine_names:
        monkeypatch.setattr(router_queries, name, refuse)


@pytest.mark.parametrize(
    "name",
    [
        "cost/abilene-3",
        "cost/polska-small",
        "cost/validation-1",
        "consolidation/polska-small",
        "consolidation/validation-1",
        "bandwidth/polska-n4",
        "bandwidth/polska-r2-small",
        "bandwidth/tree10-r5",
        "bandwidth/validation-1",
        "online/polska-0-heavy",
        "online/validation-1",
    ],
)
def test_a_fixed_instance_is_built_without_the_router(name, monkeypatch):
    """A record is found by content, so finding one shows that the instance is the released one."""
    forbid_router(monkeypatch)
    assert record(vnfgym.load(name)) is not None


def test_a_family_gives_the_fixed_instance_for_its_arguments_without_the_router(monkeypatch):
    forbid_router(monkeypatch)
    assert cost("polska", 0) == vnfgym.load("cost/polska-0")


@pytest.mark.parametrize(
    "build",
    [
        lambda: cost("polska", 10),
        lambda: cost("polska", 0, conflicts=2),
        lambda: cost("polska", 0, latency_scale=0.5),
        lambda: consolidation("topozoo/Aarnet", "ml"),
        lambda: bandwidth("polska", hosts=4, load=500),
        lambda: online("polska", 1),
    ],
)
def test_any_other_instance_asks_the_router(build, monkeypatch):
    """A stored answer must not be used for an instance that only shares its network."""
    forbid_router(monkeypatch)
    with pytest.raises(RouterWasAsked):
        build()


@pytest.fixture
def empty_answers_file(tmp_path, monkeypatch):
    path = tmp_path / "stored_answers.csv"
    path.write_text(",".join(stored_answers.Answer._fields) + "\n")
    monkeypatch.setattr(stored_answers, "ANSWERS_FILE", path)
    stored_answers._stored_values.cache_clear()
    yield path
    stored_answers._stored_values.cache_clear()


def test_storing_the_answers_of_a_new_instance_frees_it_from_the_router(empty_answers_file, monkeypatch):
    names = ["cost/polska-small", "consolidation/polska-small", "bandwidth/polska-small"]
    routed = [vnfgym.load(name) for name in names]
    store_answers(names)
    forbid_router(monkeypatch)
    store_answers(names)
    assert len(empty_answers_file.read_text().splitlines()) == 1 + len(names)
    assert [vnfgym.load(name) for name in names] == routed
