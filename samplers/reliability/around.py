"""Surveys of an event from few calls, or none: standard normal draws around its design points."""

import math

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import Reading
from samplers.adaptive.samples.weighted import FailedPoints, WeightedSample
from samplers.adaptive.transform import log_normal
from samplers.core.arrays import Array, log_sum
from samplers.reliability.design_point import FailureMode
from samplers.reliability.limit_state import LimitState

_ASSUMED = 400  # points


def survey_around(
    limit: LimitState, groups: list[list[FailureMode]], count: int, rng: Generator
) -> WeightedSample:
    """Each group of parts gets an equal share of the draws."""
    z, log_masses = _around(groups, count, rng)
    return _survey(limit, z, log_masses, limit(z))


def assumed_around(limit: LimitState, parts: list[FailureMode], rng: Generator) -> WeightedSample:
    """With no calls: each part is taken to be all that lies beyond its planes."""
    z, log_masses = _around([parts], _ASSUMED, rng)
    gaps = [
        np.maximum(each.gap(z), each.distance - z @ each.point / (each.distance or 1))
        for each in parts
    ]
    return _survey(limit, z, log_masses, np.min(gaps, axis=0))


def _around(groups: list[list[FailureMode]], count: int, rng: Generator) -> tuple[Array, Array]:
    """Draws, and the log of the probability that each stands for."""
    centers = np.array([each.point for group in groups for each in group])
    logs = [np.array([each.log_mass for each in group]) / 2 for group in groups if group]
    shares = np.concatenate([np.exp(each - log_sum(each)) for each in logs]) / len(logs)
    z = centers[rng.choice(len(centers), count, p=shares)] + rng.standard_normal(
        (count, centers.shape[1])
    )
    log_ratios = z @ centers.T - (centers**2).sum(axis=1) / 2 + np.log(shares)
    return z, -log_sum(log_ratios, axis=1) - math.log(count)


def _survey(limit: LimitState, z: Array, log_masses: Array, margins: Array) -> WeightedSample:
    points, log_jacobian = limit.transform.to_x(z)
    values, failed = (margins <= 0).astype(float), np.isnan(margins)
    reading = Reading(log_normal(z) - log_jacobian, values, np.log(values), margins)
    unanswered = FailedPoints(points[failed], log_masses[failed])
    return WeightedSample(
        points, reading, log_masses, None, scores=z, unanswered=unanswered, is_whole=False
    )
