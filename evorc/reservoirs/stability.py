"""A sound certificate of stability under arbitrary switching."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evorc.arrays import Array, finite
from evorc.errors import InputError

_MARGIN = 1e-6


@dataclass(frozen=True)
class Certificate:
    """`certified` is a proof; its absence is not a proof of instability."""

    certified: bool
    reason: str
    lyapunov: Array | None = None


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def certify(matrices: ArrayLike, activation: str = "linear") -> Certificate:
    """Look for P > 0 with A'PA < P for every A in `matrices`, (regimes, nodes, nodes).

    For tanh, P is diagonal: only then does a slope of at most 1 in each coordinate keep the
    contraction. The search is heuristic, but the P that it finds is checked exactly.
    """
    from scipy.linalg import solve_discrete_lyapunov
    from scipy.optimize import minimize

    stack = finite("matrices", matrices)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise InputError(f"matrices must have shape (regimes, nodes, nodes), not {stack.shape}.")
    if activation not in ("linear", "tanh"):
        raise InputError(f'activation must be "linear" or "tanh", not {activation!r}.')
    for regime, matrix in enumerate(stack):
        if spectral_radius(matrix) >= 1:
            return Certificate(False, f"not certified: regime {regime} is unstable by itself")

    identity = np.eye(stack.shape[1])
    shape = identity if activation == "tanh" else np.ones_like(identity)
    alone = sum(solve_discrete_lyapunov(matrix.T, identity) for matrix in stack)
    factor = np.linalg.cholesky(shape * alone).T
    for power in (8, 32, 128, 1024):
        if _contraction(stack, factor) < 1 - _MARGIN:
            break
        # Search around the present factor, in whose coordinates the problem is well scaled.
        moved = factor @ stack @ np.linalg.inv(factor)
        found = minimize(
            _soft_norm, identity.ravel(), (moved, shape, power), "L-BFGS-B", jac=True,
            options={"maxiter": 60},
        )  # fmt: skip
        factor = found.x.reshape(identity.shape) @ factor
    lyapunov = factor.T @ factor
    slack = min(np.linalg.eigvalsh(lyapunov - a.T @ lyapunov @ a)[0] for a in stack)
    spectrum = np.linalg.eigvalsh(lyapunov)
    kind = "diagonal" if activation == "tanh" else "quadratic"
    if min(slack, spectrum[0]) > 1e-12 * spectrum[-1]:
        return Certificate(True, f"certified by a common {kind} Lyapunov function", lyapunov)
    return Certificate(False, f"not certified: no common {kind} Lyapunov function was found")


def _contraction(stack: Array, factor: Array) -> float:
    return float(np.linalg.norm(factor @ stack @ np.linalg.inv(factor), 2, axis=(1, 2)).max())


def _soft_norm(flat: Array, stack: Array, shape: Array, power: int) -> tuple[float, Array]:
    """The log of a smooth maximum over all singular values of T A T⁻¹, and its gradient in T."""
    factor = flat.reshape(shape.shape)
    inverse = np.linalg.pinv(factor)
    left, values, right = np.linalg.svd(factor @ stack @ inverse)
    shares = (values / values.max()) ** power
    total = shares.sum()
    pull = np.einsum("rik,rk,rjk->ij", left, shares, left, optimize=True)
    pull -= np.einsum("rki,rk,rkj->ij", right, shares, right, optimize=True)
    gradient = shape * (pull @ inverse.T) / total
    return float(np.log(values.max()) + np.log(total) / power), gradient.ravel()
