"""Underdamped Langevin dynamics, for several Markov chains at once.

The integrator is the BAOAB splitting of Leimkuhler and Matthews (2013), with its two
half kicks merged. It samples a normal distribution exactly at any stable step size, so
no Metropolis correction is made. Each coordinate has its own step, which is inversely
proportional to the square root of the curvature along it.
"""

import numpy as np

from .._utils.arrays import Bools, Floats

# The largest step, in conditional standard deviations. The steps of correlated
# coordinates add up, so a hundred of them must still be stable together.
LARGEST_STEP = 0.11
# With a shorter step, a chain moves less than one such deviation in a hundred steps.
_SHORTEST_STEP = 0.01
# The share of the velocity that is renewed in each step.
FRICTION = 0.01
# The mean squared velocity is 1 at equilibrium. Above the first limit the step is too
# long, and above the second the chain has diverged.
_OVERHEATED, _DIVERGED = 1.5, 4.0
# The factors on a step that is too long, and on a stable one.
_SHRINKAGE, _GROWTH = 0.8, 1.05
# A velocity beyond this limit comes from a sudden change of curvature, and is cut.
_FASTEST = 4.0


class Langevin:
    """Chains that move `positions`, of shape (chains, coordinates), in place.

    Call `precondition` before every few steps, and `check` after them.
    """

    def __init__(
        self, positions: Floats, rng: np.random.Generator, friction: float
    ) -> None:
        self.positions, self.rng, self.friction = positions, rng, friction
        self.velocities, self.steps = np.zeros((2, *positions.shape), positions.dtype)
        self.sizes = np.full(len(positions), LARGEST_STEP, positions.dtype)
        self._stable = positions.copy(), positions.copy()

    @property
    def stalled(self) -> Bools:
        """Flags for the chains whose steps have become too short for them to mix."""
        return self.sizes < _SHORTEST_STEP

    def check(self) -> Bools:
        """Adapt the step sizes, and return flags for the chains that had diverged.

        Those return to their positions at the check before last, since a divergence
        takes some steps to show in the kinetic energy.
        """
        temperatures = np.mean(self.velocities**2, axis=1)
        diverged = ~(temperatures <= _DIVERGED)
        factors = np.where(temperatures <= _OVERHEATED, _GROWTH, _SHRINKAGE)
        self.sizes[:] = np.minimum(self.sizes * factors, LARGEST_STEP)
        earlier, last = self._stable
        self.positions[diverged] = last[diverged] = earlier[diverged]
        self.velocities[diverged] = 0
        self._stable = last, self.positions.copy()
        return diverged

    def precondition(self, curvatures: Floats) -> None:
        """Set the steps from the diagonal of the Hessian of -log(density)."""
        self.steps = self.sizes[:, None] / np.sqrt(curvatures)

    def step(self, gradients: Floats) -> None:
        """Take one step, given the gradient of -log(density) at the positions."""
        before = self.velocities - self.steps * gradients
        np.clip(before, -_FASTEST, _FASTEST, out=before)
        # Uniform noise is quicker to draw, and its sum over the steps is normal too.
        after = self.rng.random(dtype=before.dtype, out=self.velocities)
        after -= 0.5
        after *= (12 * (1 - (1 - self.friction) ** 2)) ** 0.5
        after += (1 - self.friction) * before
        before += after
        before *= self.steps
        self.positions += before / 2
