"""A hidden state that drifts, seen through noise. Its paths, resampled, are a bootstrap particle filter."""

import numpy as np
from numpy.random import Generator


class Drifting:
    """The state keeps `memory` of itself and takes unit noise. A row is the state and the time."""

    def __init__(self, count: int = 40, memory: float = 0.9) -> None:
        self.memory, self.seen = memory, 3 * np.cos(np.arange(count) / 4)  # made up

    def start(self, size: int) -> np.ndarray:
        return np.zeros((size, 2))

    def step(self, state: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, time = self.memory * state[:, 0] + rng.standard_normal(len(state)), state[:, 1] + 1
        log_likelihood = -((self.seen[time.astype(int) - 1] - x) ** 2 + np.log(2 * np.pi)) / 2
        return np.column_stack([x, time]), log_likelihood, time == len(self.seen)

    def value(self, state: np.ndarray) -> np.ndarray:
        return state[:, 0]
