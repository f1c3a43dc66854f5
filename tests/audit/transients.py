"""Time responses of an exact loop, as sums over its modes, sampled densely."""

import math

import numpy as np
from flint import acb, acb_mat, ctx

from tests.audit.truth import doubles

CHUNK, MOST_CHUNKS = 128, 4000


class Motion:
    """`size` of outputs e^(F t) inputs, or in discrete time of outputs F^t inputs."""

    def __init__(self, modes, outputs, inputs, size):
        self.modes, self.size, self.shape = modes, size, (outputs.nrows(), inputs.ncols())
        with ctx.workprec(modes.bits):
            self.residues = modes.residues(outputs, inputs)
            self.logs = [(z + 1e-300).log().mid() if modes.discrete else z for z in modes.poles]
        self.rates, self.rounded = np.array([complex(z) for z in self.logs]), doubles(self.residues)
        self.amplitudes, self.least = np.linalg.norm(self.rounded, axis=1), 0.0

    def at(self, times):
        terms = np.exp(np.outer(times, self.rates))
        values = terms @ self.rounded
        cancelled = np.abs(terms) @ self.amplitudes > 1e7 * np.maximum(
            np.linalg.norm(values, axis=1), self.least
        )
        if cancelled.any():
            with ctx.workprec(self.modes.bits):
                terms = acb_mat([[(z * acb(t)).exp() for z in self.logs] for t in times[cancelled]])
                values[cancelled] = doubles(terms * self.residues)
        return self.size(values.real.reshape(-1, *self.shape))

    def scan(self, level):
        """Times and values, until the sum of the modes' sizes is below `level(highest value)`."""
        times, discrete = [np.zeros(1)], self.modes.discrete
        values = [self.at(times[0])]
        for _ in range(MOST_CHUNKS):
            now, least = times[-1][-1], level(max(map(np.max, values)))
            self.least = least  # Values far below it need no digits of their own.
            sizes = self.amplitudes * np.exp(self.rates.real * now)
            if sizes.sum() <= least or (len(times) > 2 and self._has_died(values[-1], least)):
                return np.concatenate(times), np.concatenate(values)
            step, chunk = 0.15 / np.abs(self.rates[sizes >= min(1e-6 * least, sizes.max())]).max(), []
            for _ in range(CHUNK):
                ahead = min(step, max(now / 8, step / 100))
                now += max(1, math.floor(ahead)) if discrete else ahead
                chunk.append(now)
            times.append(np.array(chunk, float))
            values.append(self.at(times[-1]))
        return self._periods_after(np.concatenate(times), np.concatenate(values))

    def _periods_after(self, times, values):
        """A pair that rings on is sampled for a period at a time, as slowly as the modes decay."""
        alive = self.rates[(self.rates.real * times[-1] > -40) & (self.rates.imag * times[-1] > 1)]
        assert len(alive) == 1, "the reference needs more time steps"
        starts = np.geomspace(times[-1], 40 / -self.rates.real.max(), 4000)
        if self.modes.discrete:
            later = np.unique(starts.round()[:, None] + np.arange(1, 49))
        else:
            later = np.unique(starts[:, None] + np.linspace(0.1, 2.2 * np.pi / alive[0].imag, 48))
        return np.append(times, later), np.append(values, self.at(later))

    def _has_died(self, values, least):
        """Crowded modes are huge and cancel, so their sizes would take long to show it."""
        return self.amplitudes.max() > 1e30 and np.abs(values).max() < 1e-6 * least and self.rings() < 10

    def rings(self):
        """For how many radians the least damped mode lasts."""
        return (np.abs(self.rates) / -self.rates.real).max()

    def _between(self, low, high):
        times = np.linspace(low, high, 17)
        return np.unique(times.round()) if self.modes.discrete else times

    def peak(self):
        times, values = self.scan(lambda highest: max(highest, 1e-8 * min(1, self.amplitudes.max())))
        padded, best = np.pad(values, 1, constant_values=-np.inf), values.max()
        summits = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        for k in sorted(summits, key=lambda k: -values[k])[:12]:
            near, k = times, int(k)
            for _ in range(3 if values[k] > best - 0.3 * abs(best) else 0):
                near = self._between(near[max(k - 1, 0)], near[min(k + 1, len(near) - 1)])
                found = self.at(near)
                k, best = int(found.argmax()), max(best, found.max())
        return max(best, 0.0)

    def settles(self, level, claimed):
        if self.rings() > 1e4 and self._last_leaves_near(level, claimed):
            return claimed
        times, values = self.scan(lambda _: level)
        last = np.flatnonzero(values > level)[-1]
        later = [k for k in range(last + 1, len(times) - 1) if values[k] > 0.95 * level]
        times = np.unique(
            np.concatenate([times, *(self._between(times[k - 1], times[k + 1]) for k in later)])
        )
        times = times[last:]
        for _ in range(7):
            last = np.flatnonzero(self.at(times) > level)[-1]
            times = self._between(times[last], times[last + 1])
        return times[-1]

    def _last_leaves_near(self, level, claimed):
        """For a loop that rings too long to be followed from its start."""
        before, after = claimed * np.linspace(1 - 1e-4, 1, 2000), claimed * np.geomspace(1 + 1e-4, 100, 20000)
        if self.modes.discrete:
            before, after = np.floor(before) - 1, np.ceil(after)
        return self.at(before).max() > level >= self.at(after).max()
