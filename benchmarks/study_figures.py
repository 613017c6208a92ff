"""The paper's figures, from the cells of `validation.paper`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

COLOURS = ("#ee7733", "#cc3311", "#66ccee", "#4477aa")
_ERRORS = [("errors", 1, "velocity error (mm/yr)", 0), ("errors", 2, "annual sine error (mm)", 0)]
PANELS = {
    "power law": [
        *_ERRORS,
        ("noise", 0, "white σ² (mm²)", 15),
        ("noise", 1, "power-law σ² (mm²)", 10),
        ("noise", 2, "d", 0.4),
    ],
    "Matérn": [
        *_ERRORS,
        ("noise", 0, "white σ² (mm²)", 15),
        ("noise", 1, "Matérn σ² (mm²)", 10),
        ("noise", 2, "λ (1/day)", 0.05),
        ("noise", 3, "α", 1.1),
    ],
}
SCENARIOS = ("nominal", "gaps")


def _save(figure, methods, path):
    handles = [
        Patch(color=colour, label=name) for name, colour in zip(methods, COLOURS, strict=True)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def draw(cells, methods, rmse_ratio, folder):
    lengths = sorted({years for _, years, _ in cells})
    for noise, panels in PANELS.items():
        figure = Figure(figsize=(2.7 * len(panels), 6), layout="constrained")
        for scenario, axes in zip(SCENARIOS, figure.subplots(2, len(panels)), strict=True):
            for ax, (field, column, label, truth) in zip(axes, panels, strict=True):
                for k, (name, colour) in enumerate(zip(methods, COLOURS, strict=True)):
                    values = [
                        cells[noise, years, scenario][name][field][:, column] for years in lengths
                    ]
                    style = {
                        "boxprops": {"facecolor": colour, "lw": 0.4},
                        "medianprops": {"color": "k"},
                    }
                    places = np.arange(len(lengths)) + 0.2 * (k - 1.5)
                    ax.boxplot(
                        [v[np.isfinite(v)] for v in values],
                        positions=places,
                        widths=0.16,
                        showfliers=False,
                        patch_artist=True,
                        **style,
                    )
                ax.axhline(truth, color="k", lw=0.6, ls="--")
                ax.set_xticks(range(len(lengths)), lengths)
                ax.set(xlabel="years", ylabel=label, title=scenario)
        _save(
            figure,
            methods,
            folder / f"parameters_{'matern' if noise == 'Matérn' else 'powerlaw'}.png",
        )

    measures = {
        "velocity coverage (%)": lambda cell, name: 100 * cell[name]["covered"][:, 1].mean(),
        "velocity RMSE / Aitken bound": lambda cell, name: rmse_ratio(cell, name, "Aitken"),
        "time a series, padded (ms)": lambda cell, name: 1e3 * cell[name]["seconds"].mean(),
    }
    figure = Figure(figsize=(11, 6), layout="constrained")
    for noise, axes in zip(PANELS, figure.subplots(2, 3), strict=True):
        for ax, (label, measure) in zip(axes, measures.items(), strict=True):
            for name, colour in zip(methods, COLOURS, strict=True):
                for scenario, style in zip(SCENARIOS, ("o-", "s--"), strict=True):
                    values = [measure(cells[noise, years, scenario], name) for years in lengths]
                    ax.plot(lengths, values, style, color=colour, ms=4, lw=1)
            ax.set(xlabel="years", ylabel=label, title=f"{noise} (dashed: gaps and offsets)")
            ax.title.set_fontsize("medium")
        axes[0].axhline(95, color="k", lw=0.6)
    _save(figure, methods, folder / "summary.png")
