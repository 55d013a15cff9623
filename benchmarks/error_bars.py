"""Do images' error bars hold? `python benchmarks/error_bars.py [--priors auto ...] [--figure FILE]`."""

import argparse
from collections import defaultdict

import cases
import numpy as np
from matplotlib.figure import Figure
from quality import each

LEVELS = (0.2, 0.4, 0.55, 0.68, 0.8, 0.9, 0.95, 0.99)
SHOWN = [LEVELS.index(level) for level in (0.68, 0.95, 0.99)]
SET12_TASKS = ("denoise 0.1", "motion")


def interval_score(low, high, truth):
    return np.mean(high - low + 40 * (np.maximum(low - truth, 0) + np.maximum(truth - high, 0)))


def judge(job):
    """The coverage at each level, and the score over that of the best constant width."""
    case, prior = job
    post, truth = case.restore(prior=prior, workers=1), case.truth
    covered = [np.mean((low <= truth) & (truth <= high)) for low, high in map(post.interval, LEVELS)]
    best = np.quantile(np.abs(post.mean - truth), 0.95)
    constant = interval_score(post.mean - best, post.mean + best, truth)
    return [*covered, interval_score(*post.interval(0.95), truth) / constant]


def groups():
    found = defaultdict(list)
    for _, task, case in cases.suite((*cases.PHOTOGRAPHS, "phantom")):
        found[f"suite, {task}"].append(case)
    found["grass and gravel"] = [case for *_, case in cases.suite(cases.TEXTURES)]
    for task in SET12_TASKS:
        for number, truth in enumerate(cases.set12()):
            found[f"Set12, {task}"].append(cases.measure(truth, task, np.random.default_rng(number)))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--priors", nargs="+", default=["auto", "texture", "edges", "nonlocal"])
    parser.add_argument("--figure")
    options = parser.parse_args()
    figure = Figure((3.4 * len(options.priors), 3.6), layout="constrained")
    print("| Prior | Cases | 68 % | 95 % | 99 % | Least at 95 % | Score | Worst score |\n" + "|---" * 8 + "|")
    for prior, axes in zip(
        options.priors, figure.subplots(1, len(options.priors), squeeze=False)[0], strict=True
    ):
        for name, some in groups().items():
            found = each(judge, [(case, prior) for case in some])
            means = found.mean(axis=0)
            shares = " | ".join(f"{100 * share:.1f}" for share in (*means[SHOWN], found[:, SHOWN[1]].min()))
            print(
                f"| `{prior}` | {name} | {shares} | {means[-1]:.2f} | {found[:, -1].max():.2f} |", flush=True
            )
            axes.plot(LEVELS, means[:-1], ".-", linewidth=1, label=name)
        axes.plot([0.2, 1], [0.2, 1], "k:", linewidth=1)
        axes.set(title=prior, xlabel="nominal coverage")
    figure.axes[0].set(ylabel="observed coverage")
    figure.axes[0].legend(fontsize=7)
    if options.figure:
        figure.savefig(options.figure, dpi=90)


if __name__ == "__main__":
    main()
