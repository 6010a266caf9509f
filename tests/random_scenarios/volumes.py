"""A case as ordinary differential equations, by cell-centred finite volumes.

A state has a row for each species and a column for each cell.
"""

from functools import lru_cache

import numpy as np
from random_scenarios.grid import held_sides
from random_scenarios.inputs import LEAST_CAPACITY, Inputs, periods
from scipy import sparse

INSIDE = 1e-8  # days: coefficients are read this far within a period, on its side of any jump


class Volumes:
    def __init__(self, case, grid):
        self.case, self.grid, self.inputs = case, grid, Inputs(case, grid.x, grid.y)
        self.model = self.inputs.model
        self.row = {name: row for row, name in enumerate(self.model.species)}
        self.shape = (len(self.row), grid.x.size)
        self.actions = [
            (
                kind,
                item,
                periods(kind, item, case.scenario["days"]),
                self.inputs.inside(item.get("where", {}), item.get("drift", 0)),
            )
            for kind, item in case.interventions()
        ]
        self.index = np.arange(np.prod(self.shape)).reshape(self.shape)
        self.moving = [self.row[name] for name in self.model.mobile]
        self.low, self.high = (self.index[self.moving][:, c].ravel() for c in (grid.low, grid.high))
        self.volumes = np.tile(grid.volumes, self.shape[0])
        self.coefficients = lru_cache(8)(self._coefficients)
        self.transport = lru_cache(8)(self._transport)

    def initial_state(self):
        state, starts = np.zeros(self.shape), dict(self.case.scenario.get("initial", {}))
        if starts.pop("state", None) == "equilibrium":
            for row, values in enumerate(self.model.equilibrium(self.inputs.parameters(0))):
                state[row] = values
        for name, start in starts.items():
            row = state[self.row[name]]
            if not isinstance(start, dict):
                row[:] = self.inputs.evaluate(start)
            elif "total" in start:
                row[:] = start["total"] * self.spread(self.inputs.inside(start["where"]))
            else:
                row[self.inputs.inside(start["where"])] = start["density"]
        return state

    def spread(self, inside):
        """Return the density of one mosquito spread over these cells."""
        return inside / (self.grid.volumes @ inside)

    def pulses(self, day, state):
        """Return the densities that are released at this instant."""
        added = np.zeros(self.shape)
        for kind, item, times, inside in self.actions:
            if kind == "release" and (day, day) in times:
                if "ratio" in item:
                    males = state[self.row[self.model.males]] * inside @ self.grid.volumes
                    count = item["ratio"] * males
                else:
                    count = item["count"]
                added[self.row[item["species"]]] += count * self.spread(inside)
        return added

    def enter(self, start, end):
        """Switch on the interventions that act between two restarts."""
        self.period = (start + INSIDE, end - INSIDE)
        self.source, self.kill, self.kept = np.zeros(self.shape), np.zeros(self.shape), 1.0
        for kind, item, times, inside in self.actions:
            if not any(on < (start + end) / 2 < off for on, off in times):
                continue
            if kind == "release":
                self.source[self.row[item["species"]]] += item["per_day"] * self.spread(inside)
            elif kind == "source_reduction":
                self.kept = self.kept * (1 - item["fraction"] * inside)
            else:
                usual = self.model.mobile if kind == "spray" else self.model.larvae
                for name in item.get("species", usual):
                    self.kill[self.row[name]] += item["kill_rate"] * inside
        self.coefficients.cache_clear()

    def _coefficients(self, t):
        t = min(max(t, self.period[0]), self.period[1])
        p = self.inputs.parameters(t)
        if hasattr(p, "capacity"):
            p.capacity = np.maximum(p.capacity * self.kept, LEAST_CAPACITY)
        diffusion = np.empty((len(self.moving), self.shape[1]))
        for row, (name, *_) in enumerate(self.model.mobile.values()):
            diffusion[row] = getattr(p, name)
        return p, *self.transport(diffusion.tobytes(), tuple(self.inputs.weather.wind(t)))

    def _transport(self, diffusion, wind):
        """Return the matrix of diffusion and drift, and what held boundaries add."""
        grid, D = self.grid, np.frombuffer(diffusion).reshape(len(self.moving), -1)
        near_low, near_high = D[:, grid.low] / grid.to_low, D[:, grid.high] / grid.to_high
        weight = near_low / (near_low + near_high)  # of the low cell, in the density on the face
        drift = np.array(wind)[grid.axis]
        forth = (grid.areas * (near_high + drift) * weight).ravel()
        back = (grid.areas * (near_high * weight - drift * (1 - weight))).ravel()
        loss, inflow = self._boundaries(D, wind)
        every = self.index.ravel()
        rows = np.concatenate([self.low, self.low, self.high, self.high, every])
        columns = np.concatenate([self.low, self.high, self.low, self.high, every])
        values = np.concatenate([-forth, back, forth, -back, -loss.ravel()]) / self.volumes[rows]
        matrix = sparse.csc_array((values, (rows, columns)), shape=(every.size, every.size))
        return matrix, inflow.ravel() / self.volumes

    def _boundaries(self, diffusion, wind):
        loss, inflow = np.zeros(self.shape), np.zeros(self.shape)
        for boundary in self.case.scenario.get("boundary", []):
            for side in held_sides(self.case, boundary):
                cells, axis, outward = self.grid.side(side)
                depth, area = self.grid.widths[[axis, 1 - axis]][:, cells]
                for name, D in zip(self.model.mobile, diffusion, strict=True):
                    if name in boundary.get("species", self.model.mobile):
                        near, value = D[cells] / (depth / 2), boundary.get("value", 0)
                        loss[self.row[name], cells] += area * near
                        inflow[self.row[name], cells] += (
                            area * (near - outward * wind[axis]) * value
                        )
        return loss, inflow

    def rates(self, t, flat):
        p, transport, inflow = self.coefficients(t)
        state = flat.reshape(self.shape)
        local = np.array(self.model.rates(p, *state)) + self.source - self.kill * state
        return local.ravel() + transport @ flat + inflow

    def jacobian(self, t, flat):
        p, transport, _ = self.coefficients(t)
        state, identity = flat.reshape(self.shape), np.eye(self.shape[0])[:, :, None]
        tiny = 1e-150
        nudged = state[:, None] + 1j * tiny * identity
        blocks = np.imag(self.model.rates(p, *nudged)) / tiny - identity * self.kill
        of, by, cell = np.nonzero(blocks)
        entries = (blocks[of, by, cell], (self.index[of, cell], self.index[by, cell]))
        return transport + sparse.csc_array(entries, shape=transport.shape)
