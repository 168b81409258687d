"""The rules of ball generation by brute force, written to be read."""

import math
from decimal import Decimal

import numpy as np


def squares(rows, point):
    return ((rows - point) ** 2).sum(axis=1)


class Ball:
    def __init__(self, X, members, split):
        self.X, self.members, self.split, self.size = X, members, split, len(members)
        rows = X[members]
        self.equal = (rows == rows[0]).all()
        if self.equal:
            self.center = rows[0]
        elif self.size**2 > len(X):
            self.center = np.array([math.fsum(column) for column in rows.T]) / self.size
        else:
            self.center = rows.cumsum(axis=0)[-1] / self.size
        self.radii = np.sqrt(squares(rows, self.center))
        self.mean_radius, self.max_radius = math.fsum(self.radii) / self.size, self.radii.max()
        self.coverage = int((self.radii <= self.mean_radius).sum())

    def halves(self):
        rows = self.X[self.members]
        if self.split == "sweep":
            a = self.radii.argmax()
            a, b = sorted((a, np.sqrt(squares(rows, rows[a])).argmax()))
        else:
            a, b = farthest_pair(rows)
        near_a = squares(rows, rows[a]) <= squares(rows, rows[b])
        return [Ball(self.X, self.members[side], self.split) for side in (near_a, ~near_a)]


def farthest_pair(rows):
    """The first maximum of the symmetric matrix is the smallest (a, b), and has a < b."""
    return divmod(int(np.argmax([squares(rows, row) for row in rows])), len(rows))


def best_balls(ball, most_rows, gamma):
    """Decimals have the range that keeps the quality from underflowing."""
    quality = ball.coverage * Decimal(-gamma * ball.mean_radius).exp()
    if ball.equal or ball.size <= most_rows:
        return quality, [ball]
    (first, left), (second, right) = (best_balls(half, most_rows, gamma) for half in ball.halves())
    return (first + second, left + right) if first + second >= quality else (quality, [ball])


def split_while(balls, condition):
    return [
        part
        for ball in balls
        for part in (split_while(ball.halves(), condition) if condition(ball) else [ball])
    ]


def radius_falls(ball):
    if ball.equal or ball.size < 8:
        return False
    return sum(h.size / ball.size * h.mean_radius for h in ball.halves()) < ball.mean_radius


def oracle_balls(X, gamma=1, delta=0.3, anomaly="wide-and-small", split="diameter", method="pojg"):
    X = np.asarray(X, np.float64)
    root = Ball(X, np.arange(len(X)), split)
    if method == "xie":
        balls = split_while([root], radius_falls)
        radii = [ball.max_radius for ball in balls]
        limit = 2 * max(np.mean(radii), np.median(radii))
        return split_while(balls, lambda ball: ball.max_radius > limit)
    _, balls = best_balls(root, delta * math.sqrt(len(X)), gamma)
    if anomaly == "off":
        return balls
    wide = 2 * np.mean([ball.mean_radius for ball in balls])
    small = np.inf if anomaly == "wide" else np.mean([ball.size for ball in balls]) / 2
    return split_while(balls, lambda ball: ball.mean_radius > wide and ball.size < small)
