"""The figures on signals and exit times."""

import numpy as np
from common import FEM, Claim, Result, panels

from septa import FEMSolver, Medium, NarrowPulse, SpectralSolver, plot
from septa.spectral import PeriodicStack, estimates


def signal() -> Result:
    (figure, (ax,)), q = panels(1), 0.5
    scaled, curves = np.geomspace(1e-2, 1e3, 61), []
    for time in (3, 30, 300, 3000):
        reached = scaled[scaled < time]
        stacks = [PeriodicStack(10, 1, 1, each / (time - each)) for each in reached]
        values = [float(stack.signal(q, time)) for stack in stacks]
        (line,) = ax.semilogx(reached, values, label=f"t = {time}")
        elements = [
            FEMSolver(stack.medium).signal(NarrowPulse(time), q=q).real
            for stack in stacks[len(curves) :: 6]
        ]
        ax.plot(reached[len(curves) :: 6], elements, color=line.get_color(), **FEM)
        curves.append(np.pad(values, (0, len(scaled) - len(reached)), constant_values=np.nan))
    limits = [np.sinc(size * q / (2 * np.pi)) ** 2 for size in (1, 10)]
    ax.hlines(limits, scaled[0], scaled[-1], "0.5", ["--", "-."])
    ax.set(
        xlabel="κ̃ t / (κ̃ + 1)", ylabel="signal", title="lines: closed form; rings: finite elements"
    )
    ax.legend()
    spread = (np.nanmax(curves, axis=0) - np.nanmin(curves, axis=0)).max()
    halfway = np.interp(-np.mean(limits), -curves[-1], scaled)
    amplitude_errors = []
    for kappa in (1e-3, 1, 1e3):
        stack = PeriodicStack(11, 1, 1, kappa)
        late = 10 / stack.eigenvalues([1])[0]
        plateau = np.sinc(11 * q / (2 * np.pi)) ** 2
        approximate = (estimates.long_time_signal(stack, q, 1e-12) - plateau) * np.exp(-10)
        amplitude_errors.append(abs(approximate / (stack.signal(q, late) - plateau) - 1))
    return Result(
        "The signal's master curve: 10 cells, q = 0.5",
        figure,
        [
            Claim(
                "The curves for t > 1 fall on one (taken as: within 0.02)",
                f"within {spread:.3f}",
                spread < 0.02,
            ),
            Claim(
                "The transition is around 1/q² = 4 (taken as: within a factor 2)",
                f"halfway at {halfway:.1f}",
                2 < halfway < 8,
            ),
            Claim(
                "A₁ without κ̃ errs by less than 3% beyond 10 cells",
                f"{max(amplitude_errors):.1%} at 11 cells, for κ̃ from 1e-3 to 1e3",
                max(amplitude_errors) < 0.03,
            ),
        ],
    )


def _symmetric(seed: int, mean_resistance: float) -> Medium:
    generator = np.random.default_rng(seed)
    widths, resistances = generator.exponential(size=6), generator.exponential(mean_resistance, 5)
    widths = np.r_[widths, widths[-2::-1]]
    return Medium(
        widths / widths.sum(), 1, 1 / np.r_[resistances, resistances[::-1]], np.inf, np.inf
    )


def random_structure() -> Result:
    (figure, (ax,)), medium = panels(1), _symmetric(2, 0.3)
    plot.medium(medium, ax).plot(0.5, 0.5, "rx")
    kappa = estimates.weighted_effective_permeability(medium)
    error = abs((1 + 1 / kappa) / 8 / SpectralSolver(medium).mean_exit_time(0.5) - 1)
    claim = Claim(
        "The weighted κ̃ gives the mean exit time from the centre",
        f"exactly: to {error:.0e}",
        error < 1e-12,
    )
    return Result("A random symmetric stack of 11 cells", figure, [claim])


def exit_times() -> Result:
    (figure, axes), scaled = panels(2), np.linspace(0.004, 0.4, 100)
    regular = [
        Medium.periodic(11, 1 / 11, 1, kappa, left=np.inf, right=np.inf) for kappa in (1e-2, 1e4)
    ]
    media = regular + [_symmetric(seed, 10.0 ** (seed - 3)) for seed in range(6)]
    free = SpectralSolver(Medium([1], 1, None, np.inf, np.inf)).exit_density(0.5, scaled)
    formulas = {
        "mean": estimates.mean_effective_permeability,
        "weighted": estimates.weighted_effective_permeability,
    }
    misfits = []
    for ax, (name, formula) in zip(axes, formulas.items(), strict=True):
        curves = []
        for index, medium in enumerate(media):
            slowing = 1 + 1 / formula(medium)
            curves.append(slowing * SpectralSolver(medium).exit_density(0.5, slowing * scaled))
            (line,) = ax.plot(scaled, curves[-1], ["k:", "k--", "-"][min(index, 2)], linewidth=1)
            marks = scaled[2 * index :: 17]
            elements = slowing * FEMSolver(medium).exit_density(0.5, slowing * marks)
            ax.plot(marks, elements, color=line.get_color(), **{**FEM, "ms": 4})
        ax.set(xlabel="κ̃ t / (κ̃ + 1)", ylabel="exit density", title=f"with the {name} κ̃")
        misfits.append(np.abs(np.array(curves) - free).max() / free.max())
    late = np.abs(np.array(curves) - free)[:, np.argmax(free) :].max() / free.max()
    return Result(
        "Master curves of the exit time (dotted and dashed: regular stacks)",
        figure,
        [
            Claim(
                "The weighted κ̃ collapses the curves better than the mean one",
                f"largest misfit {misfits[1]:.0%} of the peak, against {misfits[0]:.0%}",
                misfits[1] < misfits[0],
            ),
            Claim(
                "With it, all curves fall on one (taken as: within 10% of the peak)",
                f"{misfits[1]:.0%} on the rising edge, {late:.0%} after the peak",
                misfits[1] < 0.1,
            ),
        ],
    )
