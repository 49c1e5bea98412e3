"""The commitment program with the line limits that have mattered so far."""

import numpy as np
from scipy import sparse

from cases.arrays import Floats, Ints
from dcuc.commitment.milp import Milp
from dcuc.commitment.system import Schedule, System


class Problem(Milp):
    """`on`, `free`, `x`, `supply`, `up` and `down` are (period, item) column numbers."""

    def __init__(self, system: System) -> None:
        from dcuc.commitment.model import commitment_model  # Pyomo is slow to import

        super().__init__(commitment_model(system))
        self.system = system
        self.on, self.free, self.x, self.supply, self.up, self.down = (
            self.columns[name].reshape(system.study.periods, -1)
            for name in ("on", "free", "x", "supply", "up", "down")
        )
        self.line_row = np.full(system.lines.watched.shape, -1)
        """(period, limit): its row, or -1 while it is left out."""
        self.tie_row = self.rows.get("ties", np.zeros(0, dtype=np.int64))

    def with_penalty(self, penalty: float | None) -> "Problem":
        """A copy in which a MWh moved costs `penalty`; with None, no load moves."""
        twin: Problem = self.copy()
        if penalty is None:
            twin.high[self.up] = twin.high[self.down] = 0
        else:
            twin.cost[self.up] = penalty * self.system.study.step_hours
        return twin

    def add_watched_lines(self) -> Ints:
        return self.add_lines(*np.nonzero(self.system.lines.watched))

    def add_lines(self, hours: Ints, limits: Ints) -> Ints:
        """Add those of these limits that are not yet in. Returns the new rows."""
        new = self.line_row[hours, limits] < 0
        hours, limits = hours[new], limits[new]
        if not len(hours):
            return hours
        weights, room_mw = self.flow_terms(hours, limits)
        self.line_row[hours, limits] = self.add_rows((weights, self.supply), high=room_mw)
        return self.line_row[hours, limits]

    def flow_terms(self, hours: Ints, limits: Ints) -> tuple[sparse.csr_array, Floats]:
        """The limits as  weights·supply ≤ room_mw."""
        lines = self.system.lines
        factors = lines.factors(limits)
        room_mw = lines.room_mw[limits] + (factors * self.system.demand_mw[hours]).sum(axis=1)
        row, bus = np.nonzero(factors * (self.high[self.supply[0]] > 0))
        places = row, hours[row] * factors.shape[1] + bus
        return sparse.csr_array(
            (factors[row, bus], places), (len(hours), self.supply.size)
        ), room_mw

    def injection_mw(self, z: Floats) -> Floats:
        return z[self.supply] - self.system.demand_mw

    def overloads(self, z: Floats) -> bool:
        """Whether `z` breaks a line limit that is left out. If so, that limit is now watched."""
        return bool((self.system.lines.watch(self.injection_mw(z)) & (self.line_row < 0)).any())

    def schedule(self, z: Floats) -> Schedule:
        offers, on = self.system.offers, z[self.on] > 0.5
        x_mw = offers.filled(on * offers.by_unit(z[self.x]))
        return Schedule(self.system, on, x_mw, z[self.up] - z[self.down] + 0.0)

    def commitment(self, schedule: Schedule) -> tuple[Ints, Floats]:
        """The binary columns of the model, and their values in `schedule`."""
        columns = [self.columns[name] for name in ("on", "start", "stop")]
        values = [schedule.on, schedule.started, schedule.stopped]
        return np.concatenate(columns), np.concatenate(values, axis=None).astype(float)
