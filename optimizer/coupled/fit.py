"""Fits the free field and the hardware together to an array's complex readings.

Every unknown has a Gaussian prior, so what the readings cannot show comes back with a large uncertainty. Two levels
are found by marginal likelihood: how much the switch leaks, and how much the model leaves unexplained.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mamove.channel import Complexes, Floats, Indices, power_of
from mamove.optimizer.coupled.model import Hardware
from mamove.optimizer.field import Waves

_LEAST_ERROR = 1e-6
"""Positions are never exact, so nothing is trusted beyond 60 dB."""
_LEAST_LEAK = 1e-8
_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Readings:
    """N mean readings at one frequency, taken at S layouts of K carriages."""

    layouts: Floats
    """(S, K)."""
    stops: Indices
    antennas: Indices
    """For each reading, its row of `layouts` and its port."""
    values: Complexes
    variances: Floats
    drift: Complexes
    """(N, D): ways in which the logarithm of the readings may wander, each by about its own size."""
    wavelength: float

    @property
    def positions(self) -> Floats:
        return np.asarray(self.layouts[self.stops, self.antennas])


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of the hardware beforehand."""

    value: Hardware
    spread: Hardware
    """The standard deviation of each real or imaginary part, in that part. Zero in both holds it fixed."""


@dataclass(frozen=True, eq=False)
class Fit:
    hardware: Hardware
    weights: Complexes
    """Of `waves`, which make the free field."""
    drift: Floats
    waves: Waves
    wavelength: float

    def field(self, positions: Floats) -> Complexes:
        return np.asarray(self.waves.at(positions.ravel()) @ self.weights).reshape(positions.shape)

    def ports(self, layouts: Floats) -> Complexes:
        """What every port reads at each of the layouts, without drift: (S, K)."""
        field = self.field(layouts + self.hardware.offsets)
        return self.hardware.read(layouts, field[:, :, None], self.wavelength)[:, :, 0]

    def expect(self, readings: Readings) -> Complexes:
        ports = self.ports(readings.layouts)[readings.stops, readings.antennas]
        return np.asarray(ports * np.exp(readings.drift @ self.drift))

    def numbers(self) -> Floats:
        """Every unknown, as real numbers in one row."""
        parts = [*vars(self.hardware).values(), self.drift, self.weights]
        return np.concatenate([np.ascontiguousarray(part).ravel().view(np.float64) for part in parts])

    def with_numbers(self, numbers: Floats) -> "Fit":
        parts, at = [], 0
        for like in (*vars(self.hardware).values(), self.drift, self.weights):
            size = like.nbytes // 8
            parts.append(numbers[at : at + size].copy().view(like.dtype).reshape(like.shape))
            at += size
        return replace(self, hardware=Hardware(*parts[:4]), drift=parts[4], weights=parts[5])


@dataclass(frozen=True, eq=False)
class Posterior:
    """The likeliest fit, and how far the readings leave it open."""

    best: Fit
    root: Floats
    """`root @ root.T` is the covariance of `best.numbers()`."""
    power: float
    """The mean square of the readings, with the cables taken out."""
    unexplained: float
    """The share of `power` that neither the model nor the readings' noise accounts for."""
    leakage: float
    """The power that a port lets through from each other antenna, as a share of its own."""
    evidence: float
    """The logarithm of the marginal likelihood, by which two fits to the same readings compare."""

    @property
    def errors(self) -> Hardware:
        """The standard uncertainty of each real or imaginary part, in that part."""
        return self.best.with_numbers(np.linalg.norm(self.root, axis=1)).hardware

    def field_variance(self, positions: Floats) -> Floats:
        real, imaginary = (self.root[part - 2 * len(self.best.weights) :: 2] for part in (0, 1))
        basis = self.best.waves.at(positions)
        return np.asarray(((basis @ (real @ real.T + imaginary @ imaginary.T)) * basis).sum(axis=1))

    def draws(self, count: int) -> list[Fit]:
        """Fits that the readings allow. They are the same every time."""
        kicks = self.root @ np.random.default_rng(0).normal(size=(self.root.shape[1], count))
        return [self.best.with_numbers(self.best.numbers() + kick) for kick in kicks.T]


def fit_array(readings: Readings, prior: Prior, waves: Waves, start: Hardware | None = None) -> Posterior:
    """Linearise, solve, and find the two levels again, until nothing moves.

    Wherever `prior` leaves leaks free, it gives only the level from which the search for theirs starts.
    """
    hardware = prior.value if start is None else start
    drift = np.zeros(readings.drift.shape[1])
    weights = np.zeros(waves.at(readings.positions[:1]).shape[1], complex)
    centre = Fit(prior.value, weights, drift, waves, readings.wavelength)
    strengths = np.exp(2 * hardware.cables.real)[readings.antennas]
    power = float(np.mean(power_of(readings.values) / strengths))
    spread = replace(
        centre, hardware=prior.spread, drift=drift + 1, weights=weights + np.sqrt(power / 2) * (1 + 1j)
    ).numbers()
    free = spread > 0
    only_leaks = replace(Hardware.ideal(len(hardware.cables)), leaks=prior.spread.leaks)
    is_leak = replace(centre, hardware=only_leaks).numbers()[free] > 0
    spread, mean = spread[free], centre.numbers()[free]

    fit, unexplained = replace(centre, hardware=hardware), 0.01
    for _ in range(_ITERATIONS):
        noise = readings.variances + unexplained * power * strengths
        fit, cost = _with_best_field(fit, readings, noise, power)
        numbers = fit.numbers()
        slopes = _slopes(fit, readings, prior.spread)
        # What the readings would be, were the model linear, for the unknowns' departures from their priors.
        target = readings.values - fit.expect(readings) + slopes @ (numbers[free] - mean)
        was = unexplained
        linear = _Regression(slopes, target, noise, spread)
        unexplained = linear.likelier_error(unexplained, power * strengths)
        step = mean + linear.solution - numbers[free]
        is_settled = np.all(np.abs(step) < 0.1 * linear.errors) and abs(np.log(unexplained / was)) < 0.1
        if is_settled:
            break
        cost += float(np.sum(((numbers[free] - mean) / spread)[: -2 * len(weights)] ** 2)) / 2
        for share in (1, 0.3, 0.1):
            trial = numbers.copy()
            trial[free] += share * step
            moved, after = _with_best_field(fit.with_numbers(trial), readings, noise, power)
            if after + np.sum(((trial[free] - mean) / spread)[: -2 * len(weights)] ** 2) / 2 < cost:
                fit = moved
                break
        if is_leak.any():
            spread[is_leak] = linear.likelier_spread(is_leak)
    root = np.zeros((len(free), int(free.sum())))
    root[free] = linear.root
    leakage = 2 * float(spread[is_leak][0]) ** 2 if is_leak.any() else 0.0
    return Posterior(fit, root, power, unexplained, leakage, linear.evidence)


def guess_cables(readings: Readings, hardware: Hardware, waves: Waves) -> Complexes:
    """The cables under which the readings are likeliest to be one field, whatever their phases.

    The readings divided by the cables are linear in the cables' inverses, so this is an eigenvector.
    """
    from scipy.linalg import eigh

    count = len(hardware.cables)
    design = design_of(replace(hardware, cables=np.zeros(count, complex)), readings, waves)
    by_port = readings.values[:, None] * (readings.antennas[:, None] == np.arange(count))
    along = design.conj().T @ by_port
    energy = by_port.conj().T @ by_port
    # A loose fit, since the rest of the hardware is not known yet.
    misfit = energy - along.conj().T @ np.linalg.solve(design.conj().T @ design + 0.01 * np.eye(len(along)), along)
    read = np.diag(energy).real > 0
    inverses = np.ones(count, complex)
    inverses[read] = eigh(misfit[np.ix_(read, read)], energy[np.ix_(read, read)])[1][:, 0]
    return np.asarray(np.where(read, -np.log(inverses / inverses[read][0]), 0))


class _Regression:
    """Bayesian linear regression of complex values on real unknowns, whose priors have mean zero."""

    def __init__(self, slopes: Complexes, target: Complexes, noise: Floats, spread: Floats) -> None:
        from scipy.linalg import cholesky, solve_triangular

        scale = np.tile(np.sqrt(2 / noise), 2)
        design = np.vstack([slopes.real, slopes.imag]) * scale[:, None] * spread
        whitened = np.concatenate([target.real, target.imag]) * scale
        upper = cholesky(design.T @ design + np.eye(len(spread)))
        inverse = solve_triangular(upper, np.eye(len(spread)))
        scaled = inverse @ (inverse.T @ (design.T @ whitened))
        residual = whitened - design @ scaled
        self.solution, self.root = scaled * spread, inverse * spread[:, None]
        self.errors = np.linalg.norm(self.root, axis=1)
        self.evidence = -float((residual @ residual + scaled @ scaled) / 2 + np.log(np.diag(upper)).sum())
        self.evidence -= float(np.log(noise).sum())
        self._noise = noise
        self._misses = (residual**2).reshape(2, -1).mean(axis=0)
        self._used = 1 - (inverse**2).sum(axis=1)
        """For each unknown, the share of it that the readings fix, rather than its prior."""

    def likelier_error(self, share: float, powers: Floats) -> float:
        """A scoring step towards the likeliest share of `powers` in the noise, which holds `share` of them now."""
        spare = max(1 - self._used.sum() / (2 * len(powers)), 0.02)
        weights = powers / self._noise
        step = float(np.sum(weights * (self._misses / spare - 1)) / np.sum(weights**2))
        return float(np.clip(share + step, max(share / 10, _LEAST_ERROR), share * 10))

    def likelier_spread(self, among: NDArray[np.bool_]) -> float:
        """MacKay's step towards the likeliest common prior of some unknowns."""
        variance = np.sum(self.solution[among] ** 2) / max(self._used[among].sum(), 1e-9)
        return float(np.sqrt(max(variance, _LEAST_LEAK)))


def design_of(hardware: Hardware, readings: Readings, waves: Waves) -> Complexes:
    """What each wave adds to each reading, without drift."""
    layouts = readings.layouts
    basis = waves.at((layouts + hardware.offsets).ravel()).reshape(*layouts.shape, -1).astype(complex)
    return np.asarray(hardware.read(layouts, basis, readings.wavelength)[readings.stops, readings.antennas])


def _with_best_field(fit: Fit, readings: Readings, noise: Floats, power: float) -> tuple[Fit, float]:
    """The field is linear, so it is solved exactly. Also gives the cost of the misses and of the field."""
    design = (
        design_of(fit.hardware, readings, fit.waves) * (np.exp(readings.drift @ fit.drift) / np.sqrt(noise))[:, None]
    )
    whitened = readings.values / np.sqrt(noise)
    weights = np.linalg.solve(design.conj().T @ design + np.eye(design.shape[1]) / power, design.conj().T @ whitened)
    cost = power_of(whitened - design @ weights).sum() + power_of(weights).sum() / power
    return replace(fit, weights=np.asarray(weights)), float(cost)


def _slopes(fit: Fit, readings: Readings, spread: Hardware) -> Complexes:
    """Of each reading, by each of `fit.numbers()` that `spread` leaves free."""
    hardware, expected = fit.hardware, fit.expect(readings)
    drift = np.exp(readings.drift @ fit.drift)[:, None]

    def by_differences(name: str, step: float) -> Complexes:
        slopes = np.zeros((len(expected), len(getattr(spread, name))), dtype=complex)
        for index in np.flatnonzero(getattr(spread, name)):
            values = getattr(hardware, name).copy()
            values[index] += step
            moved = replace(fit, hardware=replace(hardware, **{name: values}))
            slopes[:, index] = (moved.expect(readings) - expected) / step
        return np.asarray(slopes[:, getattr(spread, name) != 0])

    def by_parts(slopes: Complexes) -> Complexes:
        return np.asarray(slopes[:, :, None] * np.array([1, 1j])).reshape(len(slopes), 2 * slopes.shape[1])

    is_port = readings.antennas[:, None] == np.arange(len(hardware.cables))
    unswitched = replace(hardware, cables=0 * hardware.cables, leaks=0 * hardware.leaks)
    delivered = replace(fit, hardware=unswitched).ports(readings.layouts)[readings.stops]
    ports, sources = np.nonzero(spread.leaks)
    return np.hstack(
        [
            by_parts(by_differences("coupling", 1e-6)),
            by_parts(is_port[:, spread.cables != 0] * expected[:, None]),
            by_differences("offsets", 1e-9),
            by_parts((is_port * np.exp(hardware.cables) * drift)[:, ports] * delivered[:, sources]),
            readings.drift * expected[:, None],
            by_parts(design_of(hardware, readings, fit.waves) * drift),
        ]
    )
