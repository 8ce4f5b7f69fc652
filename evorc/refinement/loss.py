"""The training error of a design as a function of a step from it, with its derivatives."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import count, repeat
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from evorc.arrays import Array
from evorc.data.batches import Split, scored_rows, target_moments
from evorc.errors import Diverged
from evorc.families.hardware import Hardware
from evorc.refinement import correlation
from evorc.refinement.bundles import LANES
from evorc.refinement.circuit import ONE, Trace
from evorc.refinement.design import Design
from evorc.refinement.faults import detector_share, sampled_devices
from evorc.refinement.kernels import Squares
from evorc.refinement.windows import Lanes, Windows
from evorc.refinement.wiring import Sample, Wired, Wiring

#: For each of a window's values, slopes, features and Jacobian.
WINDOW_BYTES = 48 << 20
#: Normal equations are still accurate with this penalty.
LEAST_PENALTY = 1e-12
_FEW = 500
#: The curvature only steers, so this many rows for each parameter will do.
_CURVATURE_ROWS, _FEWEST_CURVATURE_ROWS = 40, 15_000


@dataclass(frozen=True)
class Goal:
    """What a design is refined for."""

    train: Split
    parts: Collection[str]
    hardware: Hardware
    #: The steps of a free run, if the last inputs are the outputs of the step before.
    horizon: int | None = None
    penalty: float = LEAST_PENALTY
    #: The error, in deviations of the targets, at which a free run has lost track.
    lost_at: float = 1.0
    #: The share of the detector's noise that counts.
    noise_weight: float = 1.0

    def closes_loop(self, design: Design) -> bool:
        first_fed_back = design.reservoir.inputs - design.readout.outputs
        return self.horizon is not None and design.channels_heard.max() >= first_fed_back


class _Moments(NamedTuple):
    """Of the features and then the targets."""

    mean: Array
    covariance: Array


_Pass = tuple[Wired, Lanes, Trace]


class _Device(NamedTuple):
    """Samples that share a readout, the parameters with that readout, and their passes."""

    samples: list[Sample]
    values: Array
    passes: Iterable[_Pass]


class Loss:
    """The mean squared error relative to the targets' variance, plus the readout's penalty.

    In open loop the readout is projected out: it is always the best one for the present states.
    In closed loop the error is that of free runs, and the readout is among the parameters.
    Detector noise is a penalty on the readout that follows the states' common variance.
    """

    def __init__(self, design: Design, goal: Goal, rng: Generator, blur: float = 0.0) -> None:
        self._closed = goal.closes_loop(design)
        inputs = scored_rows(goal.train, "inputs")
        moments = inputs.mean(axis=0), np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), 1)
        washout = max(batch.washout for batch in goal.train)
        self._wiring = Wiring(design, goal.parts, moments, blur, washout if self._closed else None)
        parameters, exact = self._wiring.parameters, Sample(design.core)
        self._start, self._nodes = parameters.values, design.core.nodes
        free, readout = int(parameters.free.sum()), self._wiring.readout.size
        #: The directions that an optimiser steps in; the others are projected out.
        self.size = free - readout * (not self._closed)
        #: Whether `curvature` is worth its cost.
        self.is_small = self.size <= _FEW and free <= 2 * _FEW
        jacobian = free * design.readout.outputs * self.is_small
        circuit = self._wiring.wired(self._start, exact).circuit
        per_step = max(LANES * circuit.count, jacobian)
        longest = max(WINDOW_BYTES // (8 * per_step) - washout, washout, 100)
        if self._closed and goal.horizon:
            self._windows = Windows.free_runs(goal.train, min(longest, goal.horizon), rng)
        else:
            self._windows = Windows.filling_lanes(goal.train, longest)
        #: The samples whose passes can all be kept at once.
        self._room = WINDOW_BYTES // (8 * LANES * circuit.count * self._windows.steps)
        spread = target_moments(goal.train)[1]
        self._emphasis = 1 / np.where(spread > 0, spread, 1) ** 2 / len(spread)

        ends: list[float] = []
        found = self._moments(self._passes(self._start, [exact]), ends)
        self._centre = found.mean[: self._nodes].mean()
        variance, variances = self._variance(found), np.diag(found.covariance)[: -len(spread)]
        noise = goal.noise_weight * detector_share(goal.hardware, variance, max(ends) - min(ends))
        penalty = max(goal.penalty, LEAST_PENALTY)
        #: The penalty on a state's weight, as a share of the states' variance.
        self._share = noise + penalty
        self._on_taps = np.where(variances > 1e-24, variances, 1)[self._nodes :]
        own = design.tap_penalties
        self._on_taps *= penalty if own is None else own[: len(self._on_taps)].clip(LEAST_PENALTY)
        read_noise = np.sqrt(noise * variance) * self._closed
        self._devices = sampled_devices(design.core, parameters, goal.hardware, read_noise, rng)
        if self._closed:
            self._devices = [[sample for device in self._devices for sample in device]]
            self._whiten_readout(found)
        self._free = parameters.free
        self._basis, self.bounds = parameters.basis(), parameters.step_bounds()[: self.size]
        self._steps = self._basis[:, : self.size]
        #: From the sum of the devices' gradients to the loss's in a step.
        self._slopes = self._steps.T / len(self._devices)

    def design(self, step: Array) -> Design:
        """The design after `step`. In open loop its readout is that of the first sampled device."""
        return self._wiring.design(next(self._each_device(step)).values)

    def __call__(self, step: Array) -> tuple[float, Array]:
        """The loss and its gradient. Raises `Diverged` if they are not finite."""
        values, gradients = zip(*map(self._of_device, self._each_device(step)), strict=True)
        value, gradient = float(sum(values) / len(values)), self._slopes @ sum(gradients)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise Diverged("the training error overflowed")
        return value, gradient

    def curvature(self, step: Array) -> Array:
        """Gauss and Newton's approximation of the second derivatives."""
        basis, own = self._basis[self._free], slice(self.size)
        total = np.zeros((self.size, self.size))
        for device in self._each_device(step):
            whole = basis.T @ self._products(device) @ basis
            total += whole[own, own]
            if not self._closed:
                shared, readout = whole[self.size :, own], whole[self.size :, self.size :]
                total -= shared.T @ _solved(readout, shared)
        return 2 * total / len(self._devices)

    def _each_device(self, step: Array) -> Iterator[_Device]:
        for samples in self._devices:
            values = self._start + self._steps @ step
            if self._closed:
                yield _Device(samples, values, self._passes(values, samples))
                continue
            kept = list(self._passes(values, samples, True)) if len(samples) <= self._room else []
            fitted, moments = values.copy(), self._moments(kept or self._passes(values, samples))
            fitted[self._wiring.readout] = self._best_readout(moments)
            again = self._read_again(kept, fitted) if kept else self._passes(fitted, samples)
            yield _Device(samples, fitted, again)

    def _passes(self, values: Array, samples: list[Sample], keep: bool = False) -> Iterator[_Pass]:
        """Unless they are kept, each takes the place of the one before."""
        names = count() if keep else repeat(0)
        for sample in samples:
            wired = self._wiring.wired(values, sample)
            for number, lanes in enumerate(self._windows):
                yield wired, lanes, wired.run(lanes, number, next(names))

    def _read_again(self, passes: list[_Pass], values: Array) -> Iterator[_Pass]:
        """With `values` that differ in the readout alone, in open loop."""
        for circuit in {wired.circuit for wired, _, _ in passes}:
            circuit.tune(values)
        for wired, lanes, run in passes:
            washed_out = len(run.values) - len(lanes.counts) + self._windows.washout
            wired.circuit.run(run, wired.read, washed_out)
            yield wired, lanes, run

    def _moments(self, passes: Iterable[_Pass], ends: list[float] | None = None) -> _Moments:
        """`ends` gains the least and greatest state of each pass."""
        fitted, origin, products = len(self._wiring.readout) - 1, np.empty(0), np.zeros(())
        for wired, lanes, (values, _) in passes:
            units = np.concatenate([wired.features[:fitted], wired.wanted, [ONE]])
            counts = lanes.counts[self._windows.washout :]
            rows = values[len(values) - len(counts) :]
            if not len(origin):  # any row that counts is near enough to the mean
                step, lane = np.unravel_index(counts.argmax(), counts.shape)
                origin = np.append(rows[step, units[:-1], lane], 0)
            products = products + correlation.products(rows, units, origin, counts)
            if ends is not None:
                states = rows[:, units[: self._nodes]].transpose(0, 2, 1)[counts > 0]
                ends += [states.min(), states.max()]
        if not np.isfinite(products).all():
            raise Diverged("the states overflowed")
        products /= products[-1, -1]
        shift = products[-1, :-1]
        return _Moments(origin[:-1] + shift, products[:-1, :-1] - np.outer(shift, shift))

    def _variance(self, moments: _Moments) -> float:
        states = slice(self._nodes)
        squares = np.diag(moments.covariance)[states] + (moments.mean[states] - self._centre) ** 2
        return max(float(squares.mean()), 1e-300)

    def _penalties(self, variance: float) -> Array:
        return np.concatenate([np.full(self._nodes, self._share * variance), self._on_taps])

    def _normal(self, moments: _Moments) -> Array:
        penalties = self._penalties(self._variance(moments))
        return moments.covariance[: len(penalties), : len(penalties)] + np.diag(penalties)

    def _best_readout(self, moments: _Moments) -> Array:
        size = len(self._wiring.readout) - 1
        weights = _solved(self._normal(moments), moments.covariance[:size, size:])
        return np.vstack([weights, moments.mean[size:] - moments.mean[:size] @ weights])

    def _whiten_readout(self, moments: _Moments) -> None:
        """Step along uncorrelated mixtures of the features, which are nearly collinear."""
        normal = self._normal(moments)
        sizes, directions = linalg.eigh(normal)
        mixtures = directions / np.sqrt(sizes.clip(LEAST_PENALTY * sizes[-1]))
        moves = np.eye(len(normal) + 1)
        moves[:, :-1] = np.vstack([mixtures, -moments.mean[: len(normal)] @ mixtures])
        moved, by = np.indices(moves.shape).reshape(2, -1)
        for own in self._wiring.readout.T:
            amounts = (moves - np.eye(len(moves))).ravel()
            self._wiring.parameters.couple(own[moved], own[by], amounts)

    def _of_device(self, device: _Device) -> tuple[float, Array]:
        values, numbers = device.values, self._wiring.readout[:-1]
        rows = self._windows.rows * len(device.samples)
        sizes = values[numbers] ** 2 @ self._emphasis
        cost = self._share * sizes[: self._nodes].mean()
        error, variance, gradient = 0.0, 0.0, np.zeros(len(values))
        for wired, lanes, run in device.passes:
            states, counts = wired.features[: self._nodes], np.zeros((len(run.values), LANES))
            gain, centre = np.zeros((2, wired.circuit.count))
            # A unit without a gain is not summed, and the states' variance is always needed.
            gain[wired.misses], gain[states] = self._emphasis, max(cost, 1e-200)
            centre[states], counts[-len(lanes.counts) :] = self._centre, lanes.counts / rows
            squares, own = wired.circuit.gradient(run, Squares(gain, centre, counts))
            error += squares[wired.misses] @ self._emphasis
            variance += squares[states].mean()
            gradient += own
        penalties = self._penalties(variance)
        gradient[numbers] += 2 * np.outer(penalties, self._emphasis) * values[numbers]
        return error + penalties @ sizes, gradient

    def _products(self, device: _Device) -> Array:
        """Half the curvature in all the free parameters, the readout's included."""
        size = int(self._free.sum())
        products, rows, squares = np.zeros((size, size)), 0.0, 0.0
        wanted = max(_CURVATURE_ROWS * size, _FEWEST_CURVATURE_ROWS)
        share = wanted / (self._windows.rows * len(self._devices) * len(device.samples))
        for wired, lanes, run in device.passes:
            counts = lanes.counts
            used = min(int(np.ceil(lanes.used * share)), lanes.used)
            jacobians = wired.circuit.jacobians(run, wired.misses, self._free, used)
            for lane, jacobian in enumerate(jacobians):
                own = jacobian[-len(counts) :][counts[:, lane] > 0]
                own *= np.sqrt(self._emphasis)[:, None]
                own = own.reshape(-1, size)
                products += own.T @ own
            states = wired.features[: self._nodes]
            swings = run.values[-len(counts) :, states, :used] - self._centre
            squares += np.einsum("tnl,tnl,tl->", swings, swings, counts[:, :used])
            rows += counts[:, :used].sum()
        penalties = np.zeros(len(self._free))
        on_weights = self._penalties(squares / (rows * self._nodes))
        penalties[self._wiring.readout[:-1]] = np.outer(on_weights, self._emphasis)
        return products / rows + np.diag(penalties[self._free])


def _solved(normal: Array, right: Array) -> Array:
    _, solution, failed = linalg.lapack.dposv(normal, right)
    if failed or not np.isfinite(solution).all():
        raise Diverged("the states are degenerate")
    return solution
