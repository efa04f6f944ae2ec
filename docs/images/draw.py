"""Draws the manual's pictures from real runs: .venv/bin/python docs/images/draw.py [RESULTS]

Runs whose results are not yet in the folder RESULTS (default: results/manual) are flown first. It needs
build/lobula, Chromium, and the packages that tools/test.sh installs.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from PIL import Image, ImageChops

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
RESULTS = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results" / "manual"
COLOURS = {"npk": "#d55e00", "rpk": "#009e73", "fused": "#0072b2"}
LABELS = {"npk": "sofia, npk", "rpk": "sofia, rpk", "fused": "flow_inertial"}
WORKED = [
    ("study", "altitude_limits", ["Distribution", "Sobol indices"]),
    ("study", "odometry_limits", ["Distribution", "Main effects"]),
    ("design", "best_oscillation", ["Mounting error", "Fewer sensors"]),
    (
        "design",
        "lander_placement",
        ["Before: From above", "Before: From the r", "After: From above", "After: From the r"],
    ),
]

# Hides all but the first plot with each of some titles.
KEEP_PLOTS = """<script>
(async () => {
  await null;
  const figures = [...document.querySelectorAll('figure')];
  const titleOf = (figure) => figure.querySelector('b').textContent;
  const kept = TITLES.map((title) => figures.find((figure) => titleOf(figure).startsWith(title)));
  for (const element of document.querySelectorAll('body *')) {
    if (!kept.some((one) => one.contains(element) || element.contains(one))) element.style.display = 'none';
  }
})();
</script>"""


def results_of(command: str, scenario: str) -> Path:
    folder = RESULTS / Path(scenario).stem
    if not (folder / "report.html").exists():
        subprocess.run([ROOT / "build" / "lobula", command, ROOT / scenario, "-o", folder], check=True)
    return folder


def save(image: Image.Image, name: str) -> None:
    image = image.convert("RGB")
    background = Image.new("RGB", image.size, image.getpixel((0, image.height - 1)))
    image.crop(ImageChops.difference(image, background).getbbox()).quantize(255).save(
        HERE / name, optimize=True
    )


def photograph(results: Path, titles: list[str], name: str) -> None:
    """Without titles, it shows the top of the page."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page, shot = Path(folder) / "page.html", Path(folder) / "page.png"
        script = KEEP_PLOTS.replace("TITLES", json.dumps(titles)) if titles else ""
        page.write_text((results / "report.html").read_text().replace("</body>", script + "</body>"))
        options = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--hide-scrollbars",
            "--window-size=1200,1600",
        ]
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        command = ["chromium", *options, *offline, f"--screenshot={shot}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)
        save(Image.open(shot), name)


def draw_limit(study: str, key: str, label: str) -> None:
    runs = pd.read_csv(results_of("study", f"scenarios/studies/odometry_{study}.yaml") / "runs.csv")
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 2.9), layout="constrained")
    metrics = {"distance_error_pct": "RMS distance error, %", "height_rmse_pct": "RMS height error, %"}
    for name, colour in COLOURS.items():
        for plot, metric in zip(axes, metrics, strict=False):
            error = np.sqrt((runs[f"{name}.{metric}"] ** 2).groupby(runs[key]).mean())
            plot.semilogy(error, "o-", color=colour, label=LABELS[name])
        axes[2].plot(100 * runs.groupby(key)[f"{name}.valid_fraction"].mean(), "o-", color=colour)
    for plot, title in zip(axes, [*metrics.values(), "Valid estimates, %"], strict=True):
        plot.set(xlabel=label, title=title)
        plot.grid(alpha=0.3)
    for plot in axes[:2]:
        plot.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
        plot.yaxis.set_major_formatter("{x:g}")
        plot.minorticks_off()
    axes[2].legend(*axes[0].get_legend_handles_labels(), loc="lower left")
    axes[2].set_ylim(0, 103)
    figure.canvas.draw()
    save(Image.fromarray(np.asarray(figure.canvas.buffer_rgba())), f"odometry-{study}.png")  # type: ignore[attr-defined]


def main() -> None:
    photograph(results_of("run", "scenarios/demo.yaml"), [], "demo.png")
    for command, name, titles in WORKED:
        results = results_of(command, f"scenarios/studies/{name}.yaml")
        photograph(results, titles, name.replace("_", "-") + ".png")
    draw_limit("speed", "trajectory.velocity_mps.0", "Speed, m/s")
    draw_limit("pitch", "trajectory.attitude_deg.1", "Pitch, degrees")
    draw_limit("relief", "terrain.relief_m", "Relief, m")


if __name__ == "__main__":
    main()
