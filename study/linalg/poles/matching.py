"""Giving each target its own pole so that the worst distance is least: the bottleneck assignment."""

import numpy as np

from study.base.plants import Array
from study.linalg.simd.jit import routine, stacked


@routine
def _augment(cost: Array, target: int, owner: Array, reach: Array, via: Array, seen: Array) -> None:
    """Match one more target, along the alternating path whose dearest edge is cheapest."""
    n = len(owner)
    for j in range(n):
        reach[j], via[j], seen[j] = cost[target, j], -1, 0
    while True:
        best = -1
        for j in range(n):
            if not seen[j] and (best < 0 or reach[j] < reach[best]):
                best = j
        if owner[best] < 0:
            break
        seen[best] = 1
        for j in range(n):
            through = max(reach[best], cost[owner[best], j])
            if not seen[j] and through < reach[j]:
                reach[j], via[j] = through, best
    while via[best] >= 0:
        owner[best] = owner[via[best]]
        best = via[best]
    owner[best] = target


@stacked
def match(targets: Array, poles: Array, units: Array) -> tuple[Array, Array]:
    """Match (N, k) targets, padded with NaN, to the wide poles (N, n, 2).

    Each target's distance counts in its own unit (N, k). Returns the largest such distance (N,), and for each
    pole the position of its target, or -1 (N, n).
    """
    count, k, n = len(targets), targets.shape[1], poles.shape[1]
    worst, owners = np.empty(count), np.empty((count, n), np.int64)
    cost, reach, via, seen = np.empty((k, n)), np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    for plant in range(count):
        owner = owners[plant]
        for j in range(n):
            owner[j] = -1
        for i in range(k):
            target, weight, nearest = targets[plant, i], 1.0 / units[plant, i], 0
            if target != target:
                continue
            for j in range(n):
                miss = (poles[plant, j, 0] - target) + poles[plant, j, 1]
                cost[i, j] = (miss.real * weight) ** 2 + (miss.imag * weight) ** 2
                if cost[i, j] < cost[i, nearest]:
                    nearest = j
            if owner[nearest] < 0:
                owner[nearest] = i
            else:
                _augment(cost, i, owner, reach, via, seen)
        largest = 0.0
        for j in range(n):
            if owner[j] >= 0 and not cost[owner[j], j] <= largest:
                largest = cost[owner[j], j]
        worst[plant] = np.sqrt(largest)
    return worst, owners
