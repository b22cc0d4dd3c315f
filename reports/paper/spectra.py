"""The figures on eigenvalues and modes."""

import numpy as np
from common import FEM, Claim, Result, panels
from matplotlib.axes import Axes

from septa import FEMSolver, Medium, SpectralSolver
from septa.spectral import PeriodicStack

FOUR = PeriodicStack(4, 1, 1, 1 / 0.4)


def close_roots() -> Result:
    medium = Medium([1, 1.2, 1.5, 1.2, 1], 1, 0.1)
    exact = SpectralSolver(medium)
    roots, elements = (np.sqrt(each.eigenvalues(20)) for each in (exact, FEMSolver(medium)))
    centre, half = roots[13:15].mean(), np.ptp(roots[13:15]) / 2
    figure, axes = panels(3)
    for ax, (low, high, origin) in zip(
        axes,
        [(0.001, 7, 0), (6.297, 6.306, 0), (centre - 3 * half, centre + 3 * half, centre)],
        strict=True,
    ):
        z = np.linspace(low, high, 2000)
        ax.plot(z - origin, exact.characteristic(z**2) / z, "k", linewidth=1)
        shown = elements[(elements >= low) & (elements <= high)]
        ax.plot(shown - origin, 0 * shown, label="finite elements", **FEM)
        ax.axhline(0, color="0.8", zorder=0)
        ax.set_xlabel(f"z − {origin:.7f}" if origin else "z = √(λ/D)")
        ax.locator_params(axis="x", nbins=4)
    axes[0].set(ylabel="F", yscale="symlog")
    axes[1].legend()
    between = np.linspace(roots[:-1], roots[1:], 200)[1:-1]
    turns = np.count_nonzero(
        np.diff(np.sign(np.diff(exact.characteristic(between**2) / between, axis=0)), axis=0),
        axis=0,
    )
    printed = abs(centre - 6.2991316) < 5e-8 and abs(half - 8.7e-6) < 5e-8
    return Result(
        "Close roots of F",
        figure,
        [
            Claim(
                "A root lies at z = 6.30446", f"{roots[15]:.6f}", abs(roots[15] - 6.30446) < 5e-6
            ),
            Claim("A pair lies at 6.2991316 ± 8.7e-6", f"{centre:.7f} ± {half:.2e}", printed),
            Claim(
                "A zero separates any two extrema of F",
                f"at most {turns.max()} between each of 20 roots and the next",
                turns.max() == 1,
            ),
        ],
    )


def _dispersion(alpha: np.ndarray) -> np.ndarray:
    return np.cos(alpha) - 0.2 * alpha * np.sin(alpha)


def _draw_bands(ax: Axes, top: float) -> None:
    alpha = np.linspace(0, top, 20001)
    cosine = _dispersion(alpha)
    ax.plot(
        np.arccos(np.where(np.abs(cosine) <= 1, cosine, np.nan)) / np.pi,
        alpha / np.pi,
        "k",
        linewidth=1,
    )
    ax.set(xlabel="ψ / π", ylabel="α / π")


def bands() -> Result:
    alpha, psi, elements = (
        FOUR.alpha(16),
        FOUR.psi(16).real,
        np.sqrt(FEMSolver(FOUR.medium).eigenvalues(16)),
    )
    figure, (left, right) = panels(2)
    grid = np.linspace(0, 4 * np.pi, 1000)
    left.plot(grid / np.pi, _dispersion(grid), "k", linewidth=1)
    left.hlines(np.cos(np.arange(5) * np.pi / 4), 0, 4, "0.7", ":")
    left.plot(elements / np.pi, np.cos(psi), label="finite elements", **FEM)
    left.set(xlabel="α / π", ylabel="cos ψ")
    left.legend()
    _draw_bands(right, 4 * np.pi)
    right.plot(psi / np.pi, elements / np.pi, **FEM)
    counts = np.bincount((elements / np.pi + 1e-9).astype(int))
    error = np.abs(alpha - elements).max()
    measured = f"{counts.tolist()} in the first four; the closed form is within {error:.0e}"
    return Result(
        "Bands of four cells, r̃ = 0.4",
        figure,
        [Claim("Each interval [jπ, (j+1)π) holds 4 roots", measured, (counts == 4).all())],
    )


def modes() -> Result:
    exact, elements = (
        SpectralSolver(FOUR.medium).eigenmodes(8),
        FEMSolver(FOUR.medium).eigenmodes(8),
    )
    x = np.arange(4)[:, None] + np.linspace(1e-9, 1 - 1e-9, 60)
    (band, place), (figure, axes) = FOUR.band_indices(8), panels(2)
    for n in range(8):
        ax, colour = axes[band[n]], f"C{n % 4}"
        ax.plot(x.T, exact(x)[n].T, color=colour)[0].set_label(f"p = {place[n]}")
        ax.plot(
            x[:, 3::13].ravel(), elements(x[:, 3::13].ravel())[n], color=colour, **{**FEM, "ms": 4}
        )
        ax.set(xlabel="x", title=f"j = {band[n]}", ylim=(-0.85, 1.1))
    for ax in axes:
        ax.legend(ncols=4, fontsize="small", loc="upper center")
    changes = np.count_nonzero(np.diff(np.sign(exact(x.ravel()))), axis=1)
    even = band % 2 == 0
    printed = place + 4 * band
    return Result(
        "Modes of four cells",
        figure,
        [
            Claim(
                "A mode changes sign p + jm times: even j",
                f"{changes[even].tolist()}",
                (changes == printed)[even].all(),
            ),
            Claim(
                "The same for odd j",
                f"{changes[~even].tolist()}, not {printed[~even].tolist()}: it is m − p + jm",
                (changes == printed)[~even].all(),
            ),
        ],
    )


def lowest_band() -> Result:
    (figure, axes), claims = panels(2), []
    for ax, kappa in zip(axes, (1, 0.01), strict=True):
        stack = PeriodicStack(100, 1, 1, kappa)
        psi, alpha = stack.psi(100).real[1:], stack.alpha(100)[1:]
        first = psi * np.sqrt(kappa / (kappa + 1))
        ax.plot(psi / np.pi, alpha, "k", label="exact")
        ax.plot(psi / np.pi, first, "--", label="first order")
        ax.plot(
            psi / np.pi, first * (1 - psi**2 / (24 * (kappa + 1) ** 2)), ":", label="third order"
        )
        elements = np.sqrt(FEMSolver(stack.medium).eigenvalues(100))[1:]
        ax.plot(psi[::7] / np.pi, elements[::7], label="finite elements", **FEM)
        ax.set(xlabel="ψ / π", ylabel="α", title=f"κ̃ = {kappa}")
        for reach, bound in ((0.15, 0.01), (0.5, 0.1)):
            error = (1 - alpha / first)[psi / np.pi < reach * (kappa + 1)].max()
            text = (
                f"κ̃ = {kappa}: first order errs by less than {bound:.0%} for ψ/π < {reach}(κ̃ + 1)"
            )
            claims.append(Claim(text, f"{error:.2%}", error < bound))
    axes[0].legend()
    return Result("The branch j = 0 of 100 cells", figure, claims)


def relaxing_ends() -> Result:
    figure, (left, right) = panels(2)
    _draw_bands(left, 3 * np.pi)
    stacks = {end: PeriodicStack(4, 1, 1, 2.5, end) for end in (0, 1.25, 5, 25, np.inf)}
    for (end, stack), marker in zip(stacks.items(), "os*+^", strict=True):
        style = {**FEM, "marker": marker, "label": f"K̃ = {end:g}"}
        left.plot(stack.psi(12).real / np.pi, stack.alpha(12) / np.pi, **style)
        (line,) = right.plot(stack.alpha(12) / np.pi, linewidth=0.8)
        right.plot(
            np.sqrt(FEMSolver(stack.medium).eigenvalues(12)) / np.pi,
            color=line.get_color(),
            **style,
        )
    left.set_xlabel("Re ψ / π")
    right.set(xlabel="index", ylabel="α / π", title="lines: closed form; markers: finite elements")
    right.legend()
    alpha = np.array([stack.alpha(12) for stack in stacks.values()])
    inner = np.arange(11) % 4 < 3
    shared = np.abs(alpha[2, :-1] - alpha[0, 1:])[inner].max()
    localised = [int((stack.psi(12).imag > 1e-6).sum()) for stack in stacks.values()]
    pair = PeriodicStack(4, 1, 1, 1e-3, np.inf).alpha([6])[0]
    return Result(
        "Spectra with relaxing ends",
        figure,
        [
            Claim(
                "α rises with K̃",
                f"by at least {np.diff(alpha, axis=0).min():.3f} a step",
                (np.diff(alpha, axis=0) > 0).all(),
            ),
            Claim("K̃ = 2κ̃ shares the inner roots of K̃ = 0", f"to {shared:.0e}", shared < 1e-12),
            Claim(
                "ψ turns complex only beyond K̃ = 2κ̃",
                f"{localised} of 12 modes",
                not any(localised[:3]) and all(localised[3:]),
            ),
            Claim(
                "At K̃ = inf and small κ̃, the end pairs lie just below (n + ½)π",
                f"α − 3π/2 = {pair - 1.5 * np.pi:+.2e} at κ̃ = 0.001: above",
                pair < 1.5 * np.pi,
            ),
        ],
    )
