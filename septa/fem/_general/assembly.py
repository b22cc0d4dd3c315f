"""The residual R(t, y, ẏ) of the weak form, and its Jacobian.

One sparse matrix reads the unknowns at all points of quadrature, the forms are evaluated there, and
a second matrix sums them against the test functions. Both come from scikit-fem's bases. Its own
assembler would call a form once for each pair of shape functions, at every iteration.

Slopes are read from differences within a cell, so that a constant has none, even in rounding.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import sparse

from septa.fem._general.discretisation import Discretisation, Sites
from septa.fem._general.forms import RATE, Channel, Choice, least_of
from septa.fem._general.pencil import Pencil
from septa.fem._general.ties import ties_between, with_balances
from septa.fem._general.weak_form import Kind
from septa.model._basics.checks import Floats, Indices
from septa.model._basics.work import count_work
from septa.model._equations.problem import Problem
from septa.model._functions.expression import NORMALS, SYMBOLS, Expression, T
from septa.model._functions.program import Program
from septa.model._meshes.simplex import components

_RESIDUAL, _JACOBIAN = attrgetter("residual"), attrgetter("jacobian")


class KindAtSites:
    """The `sites` of one `kind`. Its channels are read into consecutive blocks from `first` on."""

    def __init__(self, kind: Kind, sites: Sites, space: Discretisation, first: int) -> None:
        self.kind, self.form, self.sites = kind, kind.form, sites
        self.size, each = sites.points[..., 0].size, sites.points.shape[1]
        place = np.repeat(np.searchsorted(kind.owners, sites.owner), each)
        self.known = {k: own[place] if np.ptp(own) else own[0] for k, own in kind.numbers.items()}
        for symbols, vectors in ((SYMBOLS, sites.points), (NORMALS, sites.vectors))[
            : 1 + bool(kind.field)
        ]:
            self.known |= zip(symbols, vectors.reshape(self.size, -1).T.copy(), strict=False)
        self._samplers = {k.symbol: space.sampler(k, sites, not kind.field) for k in kind.data}
        starts = first + self.size * np.arange(len(self.form.channels))
        self.blocks = {
            k: slice(a, a + self.size) for k, a in zip(self.form.channels, starts, strict=True)
        }
        self._firsts: dict[Program, list[Any]] = {}

    def timed(self, times: Floats, least: Floats | None) -> dict[Expression, Any]:
        found = {symbol: sample(times) for symbol, sample in self._samplers.items()}
        if least is not None:
            found |= {least_of(k): np.abs(least[self.blocks[k]]) for k in self.form.smoothed}
        return found | {T: times[:, None]}

    def prepared(self, program: Program, timed: dict[Expression, Any]) -> list[Any]:
        if program not in self._firsts:
            self._firsts[program] = program.run(0, program.blank, self.known)
        return program.run(1, self._firsts[program], timed)


class Assembly:
    """The unknowns are those of the fields in turn, and then the accounts: how much of each field
    has left by each part of the outside."""

    def __init__(self, problem: Problem, kinds: Sequence[Kind], space: Discretisation) -> None:
        self.problem, self.kinds, self.space = problem, kinds, space
        counts = [space.numbers[each].max() + 1 for each in problem.fields]
        starts = np.cumsum([0, *counts])
        self.numbers = (
            np.array([space.numbers[k] for k in problem.fields]) + starts[:-1, None, None]
        )
        self.first_account = self.size = int(starts[-1])
        self.accounts: dict[str, Indices] = {}
        for field, walls in problem.walls.items():
            is_outer = np.array([each.is_outer for each in walls], bool)
            self.accounts[field] = np.where(is_outer, self.size + np.cumsum(is_outer) - 1, -1)
            self.size += int(is_outer.sum())
        self._nodes = self.numbers.ravel()
        self._firsts = np.repeat(self.numbers[..., 0].ravel(), self.numbers.shape[-1])
        self.patches, read = list[KindAtSites](), 0
        for kind in kinds:
            sites = space.on_walls(kind.field, kind.is_tie) if kind.field else space.interior
            own = sites.take(np.flatnonzero(np.isin(sites.owner, kind.owners)))
            self.patches.append(patch := KindAtSites(kind, own, space, read))
            read += patch.size * len(patch.blocks)
        self._read = self._matrix([(p, k) for p in self.patches for k in p.form.channels.values()])
        self.is_linear = all(each.form.has_constant_jacobian for each in kinds)
        self._link_equations()
        count_work(3000 + 0.2 * self._read.nnz)

    def _columns(self, patch: KindAtSites, channel: Channel) -> tuple[Indices, Floats]:
        """Return them with their entries, each as rows × points × nodes. The columns are those of
        the values, of the rates, and of the differences."""
        sites, field = patch.sites, self.problem.fields.index(channel.field)
        cells, table = sites.cells[channel.side], sites.shapes[channel.side]
        if channel.kind >= 0:
            _, count, nodes = self.numbers.shape
            columns = 2 * self.size + (field * count + cells[:, None]) * nodes + np.arange(nodes)
            table = sites.vectors[..., channel.kind]
        elif cells[0] < 0:
            columns, table = self.accounts[channel.field][sites.owner, None], 1 + 0 * table[..., :1]
        else:
            columns = self.numbers[field, cells] + self.size * (channel.kind == RATE)
        return np.broadcast_to(columns[:, None], table.shape), table

    def _matrix(self, channels: list[tuple[KindAtSites, Channel]]) -> sparse.csr_array:
        pairs = [self._columns(*each) for each in channels]
        lengths = np.repeat([k.shape[-1] for k, _ in pairs], [each.size for each, _ in channels])
        columns, entries = (
            np.concatenate([k.ravel() for k in each]) for each in zip(*pairs, strict=True)
        )
        shape = len(lengths), 2 * self.size + len(self._nodes)
        found = sparse.csr_array((entries, columns, np.r_[0, np.cumsum(lengths)]), shape=shape)
        found.eliminate_zeros()
        return found

    def _tied_nodes(self, patch: KindAtSites, side: int) -> Indices:
        columns, table = self._columns(patch, Channel(patch.kind.field, side))
        return np.take_along_axis(columns, table.argmax(axis=-1)[..., None], -1).ravel()

    def _link_equations(self) -> None:
        size, every = self.size, np.arange(self.size)
        tied = [each for each in self.patches if each.kind.is_tie]
        ends = (
            np.concatenate([every[:0], *(self._tied_nodes(k, side) for k in tied)])
            for side in (0, 1)
        )
        self.row, shares = ties_between(next(ends), next(ends), size, self.first_account)
        by_patch = dict(
            zip(tied, np.split(shares, np.cumsum([k.size for k in tied]), axis=1), strict=False)
        )
        tests = [(patch, each) for patch in self.patches for each in patch.form.integrands]
        weights = [
            by_patch[p][k.side] if p in by_patch else p.sites.weights.ravel() for p, k in tests
        ]
        tested = self._matrix(tests)
        tested.data *= np.repeat(np.concatenate(weights), np.diff(tested.indptr))
        count = len(self._nodes)
        entries = np.tile([1.0, -1.0], count), np.c_[self._nodes, self._firsts].ravel()
        differences = sparse.csr_array((*entries, 2 * np.arange(count + 1)), shape=(count, size))
        one = sparse.eye_array(size, format="csr")
        ranks = self.space.ranks(self._pattern)
        ranks = np.r_[ranks, ranks.max() + 1 + np.arange(size - self.first_account)]
        compartment = components(size, self._nodes, self._firsts)
        mixing, ranks = with_balances(self.row, compartment, ranks, self.first_account)
        self.order = np.argsort(ranks, kind="stable")
        # The differences are summed first, in whole numbers, so that they cancel exactly.
        summed = mixing.T.tocsr()
        spread = tested @ sparse.vstack([summed, one, differences @ summed], format="csr")
        self._sum = spread.T.tocsr()
        # The Jacobian is found transposed, so that its rows are the columns that SuperLU takes. Its
        # imaginary part is the mass matrix, and so the two have one pattern.
        self._spread = spread[:, self.order]
        columns = sparse.vstack([one, 1j * one, differences], format="csr")
        self._gather = (self._read @ columns).T.tocsr()[self.order]

    def _pattern(self) -> sparse.csr_array:
        """Return which unknowns of the fields meet in a cell or on a facet."""
        rows, columns, count = [], [], 0
        for patch in self.patches:
            for cells in (each for each in patch.sites.cells if each[0] >= 0):
                columns.append(own := self.numbers[:, cells].swapaxes(0, 1).reshape(len(cells), -1))
                rows.append(count + np.arange(len(own))[:, None] + 0 * own)
            count += len(patch.sites.owner)
        where = tuple(np.concatenate([k.ravel() for k in each]) for each in (rows, columns))
        meeting = sparse.csr_array((np.ones(len(where[0]), np.float32), where))
        return (meeting.T @ meeting).tocsr()

    def samples(self, y: Floats, rates: Floats) -> Floats:
        """Return every channel at its points, from unknowns as stages × unknowns."""
        whole = np.concatenate([y, rates, y.take(self._nodes, 1) - y.take(self._firsts, 1)], axis=1)
        return (self._read @ whole.T).T.copy()

    def at(self, times: Floats, least: Floats) -> "Moments":
        """Powers are smoothed within the `least` of each unknown."""
        is_smoothed = any(each.form.smoothed for each in self.patches)
        sampled = self.samples(least[None], least[None])[0] if is_smoothed else None
        return Moments(self, times, [each.timed(times, sampled) for each in self.patches])

    def summed(self, integrands: Floats, rates: Floats) -> Floats:
        count_work(100 + 0.005 * len(rates) * self._read.nnz)
        found = (self._sum @ integrands.T).T
        found[:, self.first_account :] += rates[:, self.first_account :]
        return found

    @cached_property
    def _chain(self) -> tuple[sparse.csr_array, Indices]:
        """The pattern of the integrands' derivatives, transposed, and the order of its entries."""
        rows, columns, first = [], [], 0
        for patch in self.patches:
            points, blocks = np.arange(patch.size), list(patch.blocks.values())
            rows += [blocks[column].start + points for _, column, _ in patch.form.slopes]
            columns += [first + row * patch.size + points for row, *_ in patch.form.slopes]
            first += patch.size * len(patch.form.integrands)
        where = np.concatenate(rows), np.concatenate(columns)
        shape = self._read.shape[0], first
        found = sparse.csr_array((np.arange(1.0, len(where[0]) + 1), where), shape=shape)
        return found, found.data.astype(int) - 1

    @cached_property
    def _of_accounts(self) -> sparse.csr_array:
        return sparse.diags_array(1j * (self.order >= self.first_account), format="csr")

    def pencil(self, slopes: Floats) -> Pencil:
        chain, order = self._chain
        count_work(400 + 0.05 * self._read.nnz)
        chain.data = np.nan_to_num(slopes[order], posinf=0, neginf=0)
        return Pencil(self._gather @ (chain @ self._spread) + self._of_accounts, self.order)

    def in_cells(self, y: Floats) -> Floats:
        """Return the values as … × fields × cells × nodes."""
        return y[..., self.numbers]

    def from_cells(self, values: Floats) -> Floats:
        """Each unknown takes the largest of its cells' values. The accounts are 0."""
        found = np.full(self.size, -np.inf)
        np.maximum.at(found, self._nodes, np.broadcast_to(values, self.numbers.shape).ravel())
        found[self.first_account :] = 0
        return found

    @cached_property
    def volumes(self) -> Floats:
        """About the share of the body that each unknown stands for."""
        own = self.space.interior
        local = np.einsum("cq,cqn->cn", own.weights, np.abs(own.shapes[0]))
        return np.bincount(self._nodes, np.tile(local.ravel(), len(self.numbers)), self.size)

    @cached_property
    def field_numbers(self) -> Indices:
        """That of each unknown's field, and −1 for an account."""
        return self.from_cells(np.arange(1, len(self.numbers) + 1)[:, None, None]).astype(int) - 1


class Moments:
    """An assembly at some `times`. Unknowns have a row for each, or one for all."""

    def __init__(
        self, assembly: Assembly, times: Floats, timed: list[dict[Expression, Any]]
    ) -> None:
        self.assembly, self.times, self._timed = assembly, times, timed
        self._prepared: dict[tuple[Program, KindAtSites], list[Any]] = {}

    def part(self, rows: slice) -> "Moments":
        """Return it at some of its times. Data are far quicker to sample at all of them at once."""
        timed = [
            {k: each[rows] if len(each) > 1 and each.ndim > 1 else each for k, each in own.items()}
            for own in self._timed
        ]
        return Moments(self.assembly, self.times[rows], timed)

    def evaluated(
        self, choice: Choice, y: Floats, rates: Floats, is_careful: bool = False
    ) -> Iterator[tuple[KindAtSites, list[Any]]]:
        """Yield the results of that program on each patch. They need only broadcast."""
        samples = self.assembly.samples(y, rates)
        for patch, timed in zip(self.assembly.patches, self._timed, strict=True):
            if not (program := choice(patch.form)).outputs:
                continue
            if (program, patch) not in self._prepared:
                self._prepared[program, patch] = patch.prepared(program, timed)
            at = {symbol: samples[:, block] for symbol, block in patch.blocks.items()}
            known = program.run(2, self._prepared[program, patch], at)
            yield patch, program.results(known, is_careful)

    def symbols(self, y: Floats) -> Iterator[tuple[KindAtSites, dict[Expression, Any]]]:
        """Yield the values of all that each patch has."""
        samples = self.assembly.samples(y, 0 * y)
        for patch, timed in zip(self.assembly.patches, self._timed, strict=True):
            yield patch, patch.known | timed | {k: samples[:, at] for k, at in patch.blocks.items()}

    def _joined(self, choice: Choice, y: Floats, rates: Floats) -> Floats:
        for is_careful in (False, True):
            parts = [
                (k.size, e) for k, own in self.evaluated(choice, y, rates, is_careful) for e in own
            ]
            found, first = np.empty((len(y), sum(size for size, _ in parts))), 0
            for size, values in parts:
                found[:, first : (first := first + size)] = values
            if np.isfinite(found.sum()):
                break
        return found

    def residual(self, y: Floats, rates: Floats) -> Floats:
        return self.assembly.summed(self._joined(_RESIDUAL, y, rates), rates)

    def jacobian(self, y: Floats, rates: Floats) -> Pencil:
        """At one time."""
        return self.assembly.pencil(self._joined(_JACOBIAN, y, rates)[0])

    def read(self, name: str, field: str, y: Floats, rates: Floats | None = None) -> Floats:
        """Return a named formula in the cells, as times × cells × points."""
        found = np.zeros(
            (max(len(y), len(self.times)), *self.assembly.space.interior.weights.shape)
        )
        for patch, values in self.by_patch(name, field, y, rates):
            if not patch.kind.field:
                found[:, patch.sites.label] = values
        return found

    def read_all(self, name: str, y: Floats) -> Floats:
        """Return it for each field in turn."""
        return np.array([self.read(name, each, y) for each in self.assembly.problem.fields])

    def by_patch(
        self, name: str, field: str, y: Floats, rates: Floats | None = None
    ) -> Iterator[tuple[KindAtSites, Floats]]:
        """Yield a named formula on each patch, as times × rows × points."""
        count, rates = max(len(y), len(self.times)), 0 * y if rates is None else rates
        for patch, (values,) in self.evaluated(lambda form: form.reader(name, field), y, rates):
            whole = np.broadcast_to(values, (count, patch.size))
            yield patch, whole.reshape(count, *patch.sites.points.shape[:2])
