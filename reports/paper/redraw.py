"""Redraw the paper's computed figures, and write README.md with each claim and its measurement."""

from pathlib import Path

import master_curves
import spectra

FIGURES = (
    spectra.close_roots,
    spectra.bands,
    spectra.modes,
    spectra.lowest_band,
    master_curves.signal,
    master_curves.random_structure,
    master_curves.exit_times,
    spectra.relaxing_ends,
)
INTRODUCTION = """# The paper's figures

The computed figures of N. Moutal and D. S. Grebenkov, "Diffusion across semi-permeable barriers:
spectral properties, efficient computation, and applications", Journal of Scientific Computing
(2019), redrawn from their captions by `make paper`, which also writes this page. Lines are exact
and rings are finite elements. κ̃ = 1/r̃ = κl/D and K̃ = Kl/D. The paper does not give its random
stacks, so these are seeded draws from the same distributions.
[The method](../../docs/method.md) lists the
formulas that differ from print.
"""


def main() -> None:
    folder, lines = Path(__file__).parent, [INTRODUCTION]
    for draw in FIGURES:
        title, figure, claims = draw()
        figure.savefig(folder / f"{draw.__name__}.png", dpi=110)
        lines += [
            f"## {title}\n",
            f"![{title}]({draw.__name__}.png)\n",
            "| claim | measured | holds |\n|---|---|---|",
        ]
        lines += [
            f"| {text} | {measured} | {'yes' if holds else '**no**'} |"
            for text, measured, holds in claims
        ]
        lines.append("")
    (folder / "README.md").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
