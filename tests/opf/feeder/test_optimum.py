import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cases.study.feeder.devices import Device
from cases.study.feeder.network import Line, radial_network
from cases.study.feeder.study import Feeder, FeederStudy, Metering, Tariff
from opf.feeder import charges
from opf.feeder.bill import reserve_usage_kw, total_cost
from opf.feeder.clock import Clock
from opf.feeder.sections import flow_range_kw, sections
from opf.feeder.solve import solve_scheme
from opf.solving.pyomo import Solver
from tests.opf.feeder.random_feeders import random_study, reference_optimum, with_hardware

BASES = ["energy", "capacity"]
seeds = st.integers(0, 10_000)
quick = settings(max_examples=20, derandomize=True, deadline=None)


def solved(study, **options):
    return solve_scheme(study, study.tariffs[0], **options)


@pytest.mark.parametrize("padding", [False, True])
@pytest.mark.parametrize("basis", BASES)
def test_the_optimum_is_that_of_an_independent_model(basis, padding):
    feasible = padded = 0
    for seed in range(10):
        study = random_study(seed, basis, padding)
        solution, expected = solved(study), reference_optimum(study)
        assert solution.status == ("infeasible" if expected is None else "optimal")
        if expected is not None:
            assert solution.objective == pytest.approx(expected, abs=1e-5)
            assert total_cost(solution.schedule, solution.tariff) == pytest.approx(
                expected, abs=1e-5
            )
            assert padding or solution.binaries == 0
            feasible += 1
            padded += reference_optimum(study, exact=False) < expected - 1e-3
    assert feasible >= 6
    assert padded >= 4 if padding else padded == 0


@pytest.mark.parametrize("padding", [False, True])
def test_caps_storage_and_the_peak_match_an_independent_model(padding):
    capped = stored = feasible = 0
    for seed in range(6 if padding else 30):
        study = with_hardware(random_study(seed, BASES[seed % 2], padding, limits=seed % 3), seed)
        solution, expected = solved(study), reference_optimum(study, exact=padding)
        assert solution.status == ("infeasible" if expected is None else "optimal")
        if expected is not None:
            assert solution.objective == pytest.approx(expected, abs=1e-5)
            room_kw = study.feeder.column("max_kw")[:, None] - solution.schedule.power_kw
            assert room_kw.min() > -1e-6
            capped += room_kw[~study.is_storage].min() < 1e-6
            stored += solution.schedule.storage[1].any()
            feasible += 1
    assert min(capped, stored, feasible) >= (2 if padding else 10)


def one_bus(devices, profiles, basis, reserve, variation):
    ones = np.ones((2, 2, 3))
    band = ones * np.reshape([6, 4], (2, 1, 1))
    tariff = Tariff("t", ones[0] * 0.1, ones * reserve, ones * variation, band)
    feeder = Feeder(radial_network([Line("0", "1", "a")], "0"), tuple(devices))
    return FeederStudy(feeder, profiles, (tariff,), Metering(0.5, 2, basis))


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_brute_force(seed, basis):
    rng = np.random.default_rng(seed)
    fixed, flexible = rng.integers(0, 9, 4), rng.integers(1, 3, 4)
    reserve, variation = (0.05, 0.4) if seed % 2 else (0.4, 0.05)
    devices = [
        Device("f", "1", "a", 1, "fixed", "f"),
        Device("r", "1", "a", 1, "reducible", "r", cost=0.2),
    ]
    study = one_bus(devices, {"f": fixed * 1.0, "r": flexible * 1.0}, basis, reserve, variation)

    # With whole-number data, every corner of the cost lies on this grid.
    shed = np.array(list(itertools.product(*(np.arange(0, kw + 0.1, 0.25) for kw in flexible))))
    draw = fixed + flexible - shed
    cost = 0.5 * (0.1 * draw + 0.2 * shed).sum(axis=1)
    for excess in (draw - 6, 4 - draw):
        usage = (np.mean if basis == "energy" else np.max)(excess.clip(0).reshape(-1, 2, 2), axis=2)
        cost += reserve * usage.sum(axis=1) + variation * abs(usage[:, 1] - usage[:, 0])
    assert solved(study).objective == pytest.approx(cost.min(), abs=1e-7)


def test_a_padded_solution_is_never_reported_as_solved(monkeypatch):
    study = random_study(0, padding=True, limits=False)
    assert solved(study).status == "optimal"
    monkeypatch.setattr(charges, "padding_pays", lambda tariff: tariff.reserve < 0)
    assert solved(study).status == "failed"


@quick
@given(seeds, st.sampled_from(BASES))
def test_lazy_limits_give_the_optimum_of_all_limits(seed, basis):
    study = random_study(seed, basis, periods=4)
    lazy, at_once = solved(study), solved(study, monitored=study.feeder.network.parent >= 0)
    assert lazy.status == at_once.status
    assert lazy.objective == pytest.approx(at_once.objective, abs=1e-7, nan_ok=True)
    assert lazy.schedule.overload_kw.sum() == pytest.approx(
        at_once.schedule.overload_kw.sum(), abs=1e-6
    )


def test_only_the_tightest_limit_of_a_chain_enters_the_model():
    lines = [Line(str(k), str(k + 1), "a", kw) for k, kw in enumerate([19, 14, 9.5, 50])]
    devices = [Device("f", "2", "a", 5), Device("r", "4", "a", 10, "reducible", cost=1)]
    study = one_bus([], {"": np.ones(4)}, "capacity", 0, 0)
    study = replace(study, feeder=Feeder(radial_network(lines, "0"), tuple(devices)))
    solution = solved(study)
    assert solution.schedule.power_kw[1] == pytest.approx(9)
    assert solution.monitored == 1


def test_some_random_feeders_need_their_limits():
    solutions = [solved(random_study(seed, periods=4)) for seed in range(20)]
    assert sum(solution.solved and solution.monitored > 0 for solution in solutions) >= 4


@quick
@given(seeds, st.booleans())
def test_each_transferable_load_balances_its_energy(seed, real_time):
    study = replace(random_study(seed, periods=4), real_time=real_time)
    schedule = solved(study).schedule
    for index, device in enumerate(study.feeder.devices):
        if device.kind == "transferable":
            own = schedule.moves[:, 0] == index
            moved, efficiency = schedule.moved_kw[own].sum(), 1 if real_time else device.efficiency
            asked = device.kw * study.profiles[device.profile].sum()
            assert schedule.power_kw[index].sum() == pytest.approx(
                asked - moved + moved / efficiency
            )
            lag_h = (schedule.moves[own, 2] - schedule.moves[own, 1]) * study.metering.step_hours
            assert np.all((lag_h != 0) & (lag_h >= -device.advance_h) & (lag_h <= device.defer_h))
    least, most = flow_range_kw(study)
    assert np.all((least - 1e-6 <= schedule.flow_kw) & (schedule.flow_kw <= most + 1e-6))


def test_like_devices_share_a_pool_and_keep_their_own_bounds():
    study = random_study(3, limits=False)
    twins = [
        replace(d, name=f"{d.name}'", profile="r", max_ratio=0.2) for d in study.feeder.devices
    ]
    study = replace(study, feeder=replace(study.feeder, devices=(*study.feeder.devices, *twins)))
    assert len(sections(study, study.feeder.network.parent < 0).pools) <= 7
    solution = solved(study)
    assert solution.objective == pytest.approx(reference_optimum(study), abs=1e-5)
    given_up = solution.schedule.shed_kw + solution.schedule.moved_out_kw
    assert given_up.any() and np.all(given_up <= study.flexible_kw + 1e-9)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_each_real_time_period_is_optimal_after_the_one_before(seed, basis):
    study = random_study(seed, basis, padding=True, limits=False)
    solution = solved(replace(study, real_time=True))
    lossless = tuple(replace(device, efficiency=1.0) for device in study.feeder.devices)
    study = replace(study, feeder=replace(study.feeder, devices=lossless))
    usage = reserve_usage_kw(study, study.tariffs[0], solution.schedule.draw_kw)
    before = [study.tariffs[0].previous_kw, usage[:, 0], usage[:, 1]]
    expected = sum(reference_optimum(study.during(h, kw)) for h, kw in enumerate(before))
    assert solution.objective == pytest.approx(expected, abs=1e-5)


def test_nothing_moves_when_moving_gains_nothing():
    load = Device("t", "1", "a", 5, "transferable", "p", advance_h=1, defer_h=1)
    study = one_bus([load], {"p": np.array([1, 2, 3, 1.0])}, "capacity", 0, 0)
    assert solved(study).schedule.moved_kw.sum() == pytest.approx(0, abs=1e-7)


def test_another_of_pyomos_solvers_agrees():
    study = random_study(1, padding=True, limits=False)
    other = solved(study, clock=Clock(Solver("appsi_highs")))
    assert other.objective == pytest.approx(reference_optimum(study), rel=1e-4)
