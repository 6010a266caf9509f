"""Triggers, as the reference reads them. Each condition is one comparison."""

import re

import numpy as np
from random_scenarios.reference.inputs import DIGITS, Inputs, readings


class Switch:
    """`days` are those on which it went on and off, in turn."""

    def __init__(self, case, grid, item, trap_points):
        self.rule, self.days, self.doubt = item["trigger"], [], 0
        self._readings, where = readings(item, case.scenario["days"]), self.rule.get("where", {})
        self._area = Inputs(case, grid.x, grid.y).inside(where) * grid.volumes
        self._traps = Inputs(case, *trap_points.T).inside(where)
        self._caught, self._initial = {}, None

    def read(self, day, densities, catches):
        """Take in the densities by species, and what each trap has caught, at any restart."""
        counts = {name: row @ self._area for name, row in densities.items()}
        self._initial = self._initial or {f"initial_{name}": n for name, n in counts.items()}
        self._caught[day] = caught = catches @ self._traps
        if day not in self._readings:
            return
        before = self._caught[max(0, np.round(day - self.rule["every"], DIGITS))]
        figures = counts | self._initial | {"recent_catch": caught - before}
        if len(self.days) % 2:
            flips = (
                self._holds("until", figures)
                if "until" in self.rule
                else not self._holds("when", figures)
            )
        elif "when" in self.rule:
            flips = self._holds("when", figures)  # which never holds together with `until`
        else:
            flips = not self.days
        self.days += [day] * flips

    def _holds(self, key, figures):
        """Note how near the two sides are, since either answer may then be right."""
        left, right = (eval(side, dict(figures)) for side in re.split("[<>]", self.rule[key]))
        self.doubt = max(self.doubt, min(left, right) / max(left, right, 1e-300))
        return bool(eval(self.rule[key], dict(figures)))
