"""Compass search, which minimises a costly function of a few numbers without derivatives."""

from collections.abc import Callable, Sequence
from functools import cache

Point = tuple[float, ...]


def compass_search(
    cost: Callable[[Point], float],
    start: Sequence[float],
    steps: Sequence[float],
    halvings: int,
    gain: float = 0.2,
) -> tuple[float, Point]:
    """Step along each axis while that gains more than `gain`, then halve the steps. Gives (cost, point)."""
    cost = cache(cost)
    point = tuple(round(float(each), 9) for each in start)
    for halving in range(halvings + 1):
        before = None
        while point != before:
            before = point
            for axis, step in enumerate(steps):
                for move in (step / 2**halving, -step / 2**halving):
                    while cost(moved := _moved(point, axis, move)) < cost(point) - gain:
                        point = moved
    return cost(point), point


def _moved(point: Point, axis: int, move: float) -> Point:
    return (*point[:axis], round(point[axis] + move, 9), *point[axis + 1 :])
