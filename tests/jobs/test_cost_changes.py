"""A result goes on with cost functions that give the same costs, and with no others."""

import functools
import types

import pytest

import ted_dask as td
from ted_dask.jobs import cost_check
from tests.jobs.small_runs import TREES, grow
from tests.runs import expected_rows, stored_rows, write_trees

config = types.ModuleType("config")


class Prices:
    weight = 2

    def __call__(self, *labels):
        return self.weight * self.helper()

    def helper(self):
        return 1


CHANGES = {
    "a module's value": (lambda *labels: config.weight, config, "weight", 3),
    "a class attribute": (Prices(), Prices, "weight", 3),
    "a helper method": (Prices().__call__, Prices, "helper", lambda self: 2),
}


@pytest.mark.parametrize("operation", ["delete", "insert", "rename"])
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_changed_costs_are_refused(inbox, out, monkeypatch, operation, change):
    function, *edit = change
    config.weight, costs = 2, td.Costs(**{operation: function})
    td.pairs(inbox, out, costs=costs)
    before = stored_rows(out)
    grow(inbox)
    monkeypatch.setattr(*edit)
    for dry_run in (True, False):
        with pytest.raises(td.InputError, match=f"costs of {operation} have changed"):
            td.pairs(inbox, out, costs=costs, dry_run=dry_run)
    assert stored_rows(out) == before
    td.pairs(inbox, out, costs=costs, overwrite=True)
    assert stored_rows(out) == expected_rows(TREES, costs=costs)


def test_a_label_counts_from_the_run_that_first_meets_it(inbox, out):
    costs = td.Costs(delete=lambda label: config.weight if label == "rare" else 1)
    for config.weight in (2, 3):
        td.pairs(inbox, out, costs=costs)
    write_trees(inbox / "b.bracket", ["{rare}"])
    td.pairs(inbox, out, costs=costs)
    config.weight = 2
    with pytest.raises(td.InputError, match="have changed"):
        td.pairs(inbox, out, costs=costs)


def remembering():
    calls, known = [0], {}

    @functools.lru_cache
    def price(labels):
        return 1 + labels.count("a") / 2

    def cost(*labels):
        calls[0] += 1
        return known.setdefault(labels, price(labels))

    return td.Costs(cost, cost, cost)


@pytest.mark.parametrize("most_renames", [1, 1000], ids=["some pairs", "all pairs"])
def test_caches_and_counters_are_no_change(inbox, out, monkeypatch, most_renames):
    monkeypatch.setattr(cost_check, "MOST_RENAMES", most_renames)
    costs = remembering()
    td.pairs(inbox, out, costs=costs)
    grow(inbox)
    for again in (costs, remembering(), costs):
        td.pairs(inbox, out, costs=again)
    assert stored_rows(out) == expected_rows(TREES, costs=costs)


def test_where_not_every_pair_is_asked_the_code_must_be_the_same_too(inbox, out, monkeypatch):
    monkeypatch.setattr(cost_check, "MOST_RENAMES", 1)
    table = {("b", "a"): 0.5}
    costs = td.Costs(rename=lambda *labels: table.get(labels, 1))
    td.pairs(inbox, out, costs=costs)
    td.pairs(inbox, out, costs=costs)
    table["b", "a"] = 0.25
    with pytest.raises(td.InputError, match="costs of rename have changed"):
        td.pairs(inbox, out, costs=costs)


def test_a_record_with_no_answers_is_sampled_and_then_gets_them(inbox, out):
    config.weight, costs = 2, td.Costs(delete=lambda label: config.weight)
    td.pairs(inbox, out, costs=costs)
    next(out.glob("inputs/*/costs.json")).unlink()
    config.weight = 3
    with pytest.raises(td.InputError, match="apart and are now"):
        td.pairs(inbox, out, costs=costs)
    config.weight = 2
    td.pairs(inbox, out, costs=costs)
    config.weight = 3
    with pytest.raises(td.InputError, match="costs of delete have changed"):
        td.pairs(inbox, out, costs=costs)
