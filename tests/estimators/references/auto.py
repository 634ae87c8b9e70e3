"""`auto` with dense matrices and whole histories, as docs/auto.md gives it.

For regressors of full rank that move at every sample, so that every block has four samples.
"""

import numpy as np

SETTINGS = [{}, {"robust": False}]
DIFFUSE, BLOCK = 1e-11, 4
WALKS, SLOPES = np.geomspace(0.002, 1.5, 8), np.geomspace(0.008, 1.0, 7)
GAINS = np.r_[0, WALKS, SLOPES]
ODDS = 0.7 ** np.r_[np.arange(8), np.arange(7)]
PRIOR = np.r_[0.5, 0.5 * ODDS / ODDS.sum()]
NOISES = np.array(
    [np.diag(q) for q in [(0, 0), *((g**2, 0) for g in WALKS), *((0, g**4 / 4) for g in SLOPES)]]
)


class Directions:
    """The columns of `d`, by a Cholesky factorisation of the reversed regressors' information."""

    def __init__(self, n):
        self.information, self.samples = DIFFUSE * np.eye(n), 0
        self.d, self.D = np.eye(n)[::-1], np.full(n, 1 / DIFFUSE)
        self.count, self.scale, self.excitation = np.zeros((3, n))
        self.recent = np.ones(n)

    def learn(self, x, weight):
        """Returns the coordinates and the leverage of x."""
        f = self.d.T @ x
        leverage = f**2 @ self.D
        noise = max(1 / weight, leverage if self.samples >= len(x) else 0)
        self.samples += 1
        known = np.arange(len(x)) < self.samples
        self.recent += known * (np.minimum(f**2 * self.scale, 4) - self.recent) / 16
        self.excitation = known * np.minimum(self.recent / 0.1, 1)
        ageing = known * np.maximum(self.excitation, 0.05)
        root = np.linalg.cholesky(self.information + np.outer(x[::-1], x[::-1]) / noise)
        unit = root / np.diag(root)
        self.D = (1 + ageing / 1000) / np.diag(root) ** 2
        self.information, self.d = unit / self.D @ unit.T, np.linalg.inv(unit).T[::-1]
        self.count += ageing * (1 - self.count / 1000)
        self.scale = self.D * self.count
        return f, leverage


class Bank:
    """Sixteen Kalman filters on (position, slope)."""

    def __init__(self):
        self.state, self.P, self.weight = np.zeros((16, 2)), np.zeros((16, 2, 2)), PRIOR.copy()
        self.forecasts = [np.zeros(16)] * 2
        self.mean, self.variance, self.gain, self.r, self.blocks = np.zeros(2), 0.0, 0.0, 0.0, 0

    def shift(self, distance, variance):
        self.mean[0] += distance
        self.state = np.column_stack([np.ones(16), np.arange(16) > 8]) * self.mean
        self.variance = max(self.variance, variance)
        self.forecasts = [self.state[:, 0].copy()] * 2
        self.P[:, 0, 0] = np.maximum(self.P[:, 0, 0], self.variance)

    def weigh(self, z, uncertainty, noise):
        misses = z - self.forecasts[-2]
        square, self.blocks = (self.weight @ misses) ** 2, min(self.blocks + 1, 64)
        clip = max(self.r, noise) * (9 + 100 / self.blocks**2)
        self.r += (min(square / uncertainty, clip) - self.r) / self.blocks
        width = 7 * max(self.r, noise) * uncertainty
        self.weight *= np.minimum((width + square) / (width + misses**2), 10) ** 4
        self.weight /= self.weight.sum()

    def filter(self, z, information, time, unit):
        F = np.array([[1, time], [0, 1]])
        self.state, self.P = self.state @ F.T, F @ self.P @ F.T + time * unit * NOISES
        K = self.P[:, :, 0] / (self.P[:, :1, 0] + 1 / information)
        self.state += K * (z - self.state[:, :1])
        self.P -= K[:, :, None] * self.P[:, None, 0]
        self.forecasts.append(self.state @ [1, 2 * time])
        self.mean, self.variance = self.weight @ self.state, self.weight @ self.P[:, 0, 0]
        self.gain = np.average(GAINS, weights=self.weight**2)

    def mix(self, switching, noise):
        P = np.tensordot(self.weight, self.P, 1)
        P[0, 0] += self.weight @ (self.state[:, 0] - self.mean[0]) ** 2 / max(self.r, noise)
        self.weight = (1 - switching) * self.weight + switching * PRIOR
        for k, share in enumerate(switching * PRIOR / self.weight):
            has = np.array([1, k > 8])
            self.state[k] += share * has * (self.mean - self.state[k])
            self.P[k] += share * np.outer(has, has) * (P - self.P[k])


class Auto:
    def __init__(self, n):
        self.n, self.theta, self.information = n, np.zeros(n), DIFFUSE * np.eye(n)
        self.directions, self.banks = Directions(n), [Bank() for _ in range(n)]
        self.position, self.variance, self.owed = np.zeros((3, n))
        self.noise, self.relearning = 0.0, 0
        self.block, self.frozen, self.inflation, self.outliers = [], [], 1.0, 0

    def drift(self):
        d, scale, time = self.directions.d, self.directions.scale, self.directions.excitation
        q = 1.6 * np.array([bank.gain for bank in self.banks]) ** 2 / BLOCK**2 * scale
        for j, bank in enumerate(self.banks):
            self.owed[j] += time[j] * q[j]
            self.variance[j] += time[j] * q[j]
            if self.owed[j] > 0.05 * self.variance[j]:
                along = np.linalg.solve(d, np.eye(self.n)[self.n - 1 - j])
                for i in range(j):
                    along[i] *= min(q[i] * time[i] / (along[i] ** 2 * q[j]), 1)
                    left = self.owed[i] - 4 * along[i] ** 2 * self.owed[j]
                    self.owed[i] = max(left, -0.3 * self.variance[i])
                P = np.linalg.inv(self.information) + self.owed[j] * np.outer(d @ along, d @ along)
                self.information, self.owed[j] = np.linalg.inv(P), 0.0
            self.move(j, 0.8 * time[j] / BLOCK * bank.mean[1])

    def move(self, j, distance):
        self.position[j] += distance
        self.theta = self.theta + distance * self.directions.d[:, j]

    def weight_of(self, error, leverage, count):
        spread = 1 + self.inflation * leverage
        needed = error**2 / (9 * self.noise) if count > 2 * self.n + 8 else 0
        self.outliers = self.outliers + 1 if needed > spread else 0
        return 1 / (1 + needed - spread) if 0 < self.outliers <= 8 else 1.0

    def end_block(self):
        f, weights, errors_at_origin, times = map(np.array, zip(*self.block, strict=True))
        noise, frozen, frozen_next = self.noise, self.frozen[-2], []
        for j, bank in enumerate(self.banks):
            information, time = weights @ f[:, j] ** 2, times[:, j].mean()
            z = frozen[j][j] + weights * f[:, j] @ (errors_at_origin - f @ frozen[j]) / information
            unit = self.directions.scale[j] / BLOCK
            bank.weigh(z, 1 / information + bank.variance + 2 * time * unit * bank.gain**2, noise)
            bank.filter(z, information, time, unit)
            bank.mix(5e-4 * time, noise)
            pull = 0.07 * min(bank.gain / WALKS[0], 1)
            self.move(j, pull * (bank.mean @ [1, time / 2] - self.position[j]))
            frozen_next.append(self.position.copy())
        self.inflation = max(min(bank.r for bank in self.banks) / noise, 1)
        self.block, self.frozen = [], [*self.frozen, frozen_next]

    def learn(self, x, y, count, robust):
        self.drift()
        error, leverage = y - x @ self.theta, x @ np.linalg.solve(self.information, x)
        weight = self.weight_of(error, leverage, count) if robust else 1.0
        self.information = self.information + weight * np.outer(x, x)
        correction = weight * error * np.linalg.solve(self.information, x)
        self.theta = self.theta + correction
        if count > self.n:
            square = error**2 / (1 / weight + leverage)
            self.noise += (square - self.noise) / min(count - self.n, 81)
        f, novelty = self.directions.learn(x, weight)
        distances = np.linalg.solve(self.directions.d, correction)
        at_origin = error + f @ self.position
        self.position += distances
        self.variance /= 1 + weight * f**2 * self.variance
        if weight * novelty > 1:
            self.relearning = BLOCK
            self.variance = np.where(self.directions.scale > 0, self.directions.D, 0)
        if self.relearning:
            self.relearning -= 1
            variances = np.minimum(self.variance, 0.1 * self.directions.scale)
            for bank, distance, variance in zip(self.banks, distances, variances, strict=True):
                bank.shift(distance, variance)
            self.block, self.frozen = [], [[self.position.copy()] * self.n] * 2
        else:
            self.block.append((f, weight, at_origin, self.directions.excitation))
            if len(self.block) == BLOCK:
                self.end_block()
        return self.theta if count >= self.n else np.full(self.n, np.nan)


def estimates(settings, X, y):
    auto, robust = Auto(X.shape[1]), settings.get("robust", True)
    return np.array([auto.learn(X[k], y[k], k + 1, robust) for k in range(len(y))])
