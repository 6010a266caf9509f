"""The kernel's inputs that are a model's smoothings, and the derivatives that pass through them.

The rates are f(u, w), with w = S g(u, w) for the smoothing S and an argument g, which reads only
earlier fields. The kernel takes w as given, so its Jacobian lacks ∂f/∂w · S ∂g/∂u. That is here.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy

from aedes_fem.analysis.smoothings import Term, ValueOf, smoothed_terms
from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.models import Parameter, Species
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.reaction.kernel import Kernel
from aedes_fem.solver.transport.movement import Coefficient
from aedes_fem.solver.transport.smoother import Smoother, smoother_of

type _Fields = dict[sympy.Symbol, Floats]  # on the sites
type _Which = int | slice | Integers


class _Seen(NamedTuple):
    """A number or an array, and a copy of it as it was."""

    original: float | Floats
    copy: Floats

    def is_still(self, values: float | Floats) -> bool:
        if values is self.original:
            return True
        if isinstance(values, np.ndarray) and values.shape == self.copy.shape:
            sample = slice(None, None, 1 + len(values) // 16)  # in which most changes show at once
            if (values[sample] != self.copy[sample]).any():
                return False
        return np.array_equal(values, self.copy)


class SmoothedInputs:
    """Keeps those inputs of a kernel up to date. Everything here is collective.

    Each method brings the fields to the state that it is given, under the parameters that the
    kernel has. A field is solved for only if something in its argument has changed. For a model
    without smoothings, this object is false.
    """

    def __init__(self, kernel: Kernel, equations: Equations) -> None:
        self._kernel = kernel
        self._layout = equations.layout
        self._space = equations.layout.space
        self._terms = smoothed_terms(equations.model)
        smoothings = equations.model.local_form.smoothings
        self._reaches = {each.field: each.reach for each in smoothings}
        self._switches = {field: self._terms.switches(field) for field in self._reaches}
        self._arguments: _Fields = {}  # from which the present fields were found
        self._was_skipped: dict[sympy.Symbol, bool] = {}
        self._last_seen: dict[sympy.Symbol, list[_Seen]] = {}  # what is in those arguments
        self._fields: _Fields = {}
        self._smoothers: dict[sympy.Symbol, Smoother | None] = {}  # None for the identity

        # Whether to leave out a field that is multiplied by 0. A gradient by that 0 needs it.
        self.skips_unused = True
        self.solves = 0
        self.act_on_their_species = self._terms.has_self_coupling

        for name in sorted(equations.model.reaches):
            check_reach(equations.model.key_of(name), equations.reaction[name])

    def __bool__(self) -> bool:
        return bool(self._reaches)

    def update(self, state: Floats, day: float) -> ValueOf:
        """Give the kernel the fields of a state. Return the values of all symbols, on the sites."""

        @cache
        def value_of(symbol: sympy.Symbol) -> float | Floats:
            if isinstance(symbol, Species):
                return self._layout.on_sites(state, symbol.name, day)
            return self._kernel.input("parameter", symbol.name)

        has_changed: dict[sympy.Symbol, bool] = {}  # on this rank, since the last update
        waiting: list[sympy.Symbol] = []  # fields with new arguments, to be solved for together
        for field, term in self._terms.arguments.items():
            is_skipped = self._is_skipped(field)
            smoother = None if is_skipped else self._smoother_for(field)
            symbols = [] if is_skipped else term.symbols
            for symbol in symbols:
                if symbol not in has_changed:
                    has_changed[symbol] = self._note(symbol, state, day)
            is_known = (
                is_skipped == self._was_skipped.get(field)
                and smoother is self._smoothers[field]
                and not any(has_changed[symbol] for symbol in symbols)
            )
            has_changed[field] = bool(self._space.largest(not is_known))
            if not has_changed[field]:
                continue

            if not term.symbol_set.isdisjoint(waiting):
                self._solve_for(waiting)
                waiting = []
            argument = 0.0 if is_skipped else term(value_of)
            self._arguments[field] = np.full(self._space.sites, argument)
            self._was_skipped[field] = is_skipped
            self._smoothers[field] = smoother
            waiting.append(field)
        self._solve_for(waiting)
        return value_of

    def add_product(self, state: Floats, day: float, x: Floats, scale: float, out: Floats) -> None:
        """Add scale · ∂f/∂w · δw to `out`, where δw is what a change `x` of the state makes."""
        layout = self._layout
        value_of = self.update(state, day)
        changes: _Fields = {}

        def change_of(term: Term) -> Floats:
            total = np.zeros(self._space.sites)
            for symbol in term.symbols:
                if symbol in changes:
                    total += term.by(symbol)(value_of) * changes[symbol]
            return total

        for field, argument in self._terms.arguments.items():
            change = change_of(argument)
            for symbol in argument.symbols:
                if isinstance(symbol, Species):
                    change += argument.by(symbol)(value_of) * layout.on_sites(x, symbol.name, day)
            changes[field] = self._smoothed(field, change)

        for species, rate in self._terms.rates.items():
            change = change_of(rate)
            if species.name in layout.mobile:
                change = self._space.vertex_mean(change)
            out[layout.slices[species.name]] += scale * change

    def pull_back(
        self,
        state: Floats,
        day: float,
        by_fields: Mapping[str, Floats],
        by_state: Floats,
        add_gradient: Callable[[str, Floats], None] | None = None,
    ) -> None:
        """Carry the adjoints of the fields, by name, back to the state, and add them to `by_state`.

        `add_gradient` is given a parameter's name and a part of the gradient by it, on the sites.
        """
        layout = self._layout
        value_of = self.update(state, day)
        seeds = {field: by_fields[field.name] for field in self._reaches}

        for field, argument in reversed(self._terms.arguments.items()):
            by_argument = self._smoothed(field, seeds[field])
            for symbol in argument.symbols:
                if isinstance(symbol, Parameter) and add_gradient is None:
                    continue
                by_symbol = (
                    np.where(by_argument == 0, 0, argument.by(symbol)(value_of)) * by_argument
                )
                if isinstance(symbol, Species):
                    places = layout.slices[symbol.name]
                    by_state[places] += layout.transpose_of_on_sites(by_symbol, symbol.name, day)
                elif symbol in seeds:
                    seeds[symbol] = seeds[symbol] + by_symbol
                elif add_gradient is not None:
                    add_gradient(symbol.name, by_symbol)

            reach = self._reaches[field]
            smoother = self._smoothers[field]
            if add_gradient and smoother and isinstance(reach, Parameter):
                known = (self._arguments[field], self._fields[field])
                add_gradient(reach.name, smoother.by_reach(*known, by_argument))

    def fastest_self_coupling(self, state: Floats, day: float) -> float:
        """Return the fastest daily rate at which a species acts on itself through smoothings."""
        entries = self._terms.self_coupling(self.update(state, day))
        rates = [np.abs(entry[np.isfinite(entry)]).max(initial=0) for entry in entries]
        return float(self._space.largest(max(rates, default=0)))

    def couplings_at(
        self, state: Floats, day: float, sites: Integers
    ) -> Callable[[_Which, float | Floats], Floats]:
        """Return the `SmoothedTerms.coupling` at any of some sites, as a function of k² too.

        The species are in the layout's order. That function is not collective.
        """
        value_of = self.update(state, day)
        terms = (*self._terms.arguments.values(), *self._terms.rates.values())
        symbols = dict.fromkeys(symbol for term in terms for symbol in term.symbols)
        symbols |= dict.fromkeys(r for r in self._reaches.values() if isinstance(r, Parameter))
        values = {s: np.broadcast_to(value_of(s), self._space.sites)[sites] for s in symbols}

        @cache
        def at_sites(term: Term) -> Floats:
            return np.broadcast_to(term(values.__getitem__), len(sites))

        def coupling(which: _Which, squared_wavenumbers: float | Floats) -> Floats:
            order = self._layout.order
            return self._terms.coupling(
                order, lambda term: at_sites(term)[which], squared_wavenumbers
            )

        return coupling

    def _note(self, symbol: sympy.Symbol, state: Floats, day: float) -> bool:
        """Note the values of a species or a parameter. Return whether they have changed."""
        layout = self._layout
        parts: list[float | Floats]
        if isinstance(symbol, Species):
            parts = [state[layout.slices[symbol.name]]]
            if (factors := layout.kerb_factors(symbol.name, day)) is not None:
                parts.append(factors)
        else:
            parts = [self._kernel.input("parameter", symbol.name)]

        last_seen = self._last_seen.get(symbol)
        if last_seen and all(map(_Seen.is_still, last_seen, parts)):
            return False
        self._last_seen[symbol] = [_Seen(values, np.array(values)) for values in parts]
        return True

    def _is_skipped(self, field: sympy.Symbol) -> bool:
        factors = [self._kernel.input("parameter", p.name) for p in self._switches[field]]
        return self.skips_unused and any(isinstance(each, float) and each == 0 for each in factors)

    def _smoother_for(self, field: sympy.Symbol) -> Smoother | None:
        """Return the smoother of a field, or None if its reach is 0."""
        reach = self._reaches[field]
        if isinstance(reach, Parameter):
            reach = float(self._kernel.input("parameter", reach.name))
        if reach == 0:
            return None
        return self._smoothers.get(field) or smoother_of(self._space, reach)

    def _solve_for(self, fields: list[sympy.Symbol]) -> None:
        """Give the kernel some fields, from their stored arguments."""
        self._fields |= self._each_smoothed({field: self._arguments[field] for field in fields})
        for field in fields:
            self._kernel.set_input("parameter", field.name, self._fields[field])

    def _smoothed(self, field: sympy.Symbol, values: Floats) -> Floats:
        return self._each_smoothed({field: values})[field]

    def _each_smoothed(self, arguments: _Fields) -> _Fields:
        """Return some values, each under the smoothing of its field."""
        by_smoother: dict[Smoother, list[sympy.Symbol]] = {}
        for field, values in arguments.items():
            smoother = self._smoothers[field]
            if smoother is not None and self._space.largest(values.any()):
                by_smoother.setdefault(smoother, []).append(field)

        smoothed = dict(arguments)
        for smoother, fields in by_smoother.items():
            self.solves += len(fields)
            solutions = smoother.each([arguments[field] for field in fields])
            smoothed.update(zip(fields, solutions, strict=True))
        return smoothed


def check_reach(key: str, reach: Coefficient) -> None:
    """Refuse a reach that is not one distance. The scenario sets it by this dotted `key`."""
    metres = reach.at(0)
    if reach.varies or np.ndim(metres) > 0 or not 0 <= metres < np.inf:
        raise InputError(
            f"{key} is the reach of smoothed(), so it must be one finite number of "
            "metres from 0 up, for the whole map and the whole run"
        )
