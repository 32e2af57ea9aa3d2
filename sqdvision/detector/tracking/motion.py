"""A Kalman filter of constant velocity for a thing's centre, over the true time between pictures."""

from dataclasses import dataclass

import numpy as np

from sqdvision.detector.config import Config


@dataclass(frozen=True)
class Motion:
    """Noise is in proportion to the thing's `size`, so near and far things are followed alike."""

    mean: np.ndarray  # (position and velocity, x and y), in blocks and blocks a second
    covariance: np.ndarray  # (2, 2): of the position and the velocity, the same along x and y

    @classmethod
    def start(cls, centre: np.ndarray, size: float, config: Config) -> "Motion":
        deviations = size * np.array([config.position_error, config.speed])
        return cls(np.stack([centre, np.zeros(2)]), np.diag(deviations**2))

    def predicted(self, seconds: float, size: float, config: Config) -> "Motion":
        step = np.array([[1, seconds], [0, 1]])
        noise = (size * config.acceleration) ** 2 * np.array(
            [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]]
        )
        return Motion(step @ self.mean, step @ self.covariance @ step.T + noise)

    def variance(self, size: float, config: Config) -> float:
        """That of a measured centre about the expected one."""
        return float(self.covariance[0, 0] + (size * config.position_error) ** 2)

    def corrected(self, centre: np.ndarray, size: float, config: Config) -> "Motion":
        if self.covariance[0, 0] > (10 * size) ** 2:  # After so long a gap, nothing is known of its speed.
            return Motion.start(centre, size, config)
        gain = self.covariance[:, :1] / self.variance(size, config)
        return Motion(self.mean + gain * (centre - self.mean[0]), self.covariance - gain * self.covariance[0])
