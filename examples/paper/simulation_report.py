"""Print the tables of a run of simulation_study.py.

    python examples/paper/simulation_report.py results --paper tables.csv

The optional file holds the paper's figures, in the columns case, size, trend, method, mspe and seconds.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from protocol import STRUCTURES, markdown
from simulation_study import METHODS, SIZES

PAPER_METHODS = ["okfd", *STRUCTURES]
PAPER_REPLICATES = 100
# The last case of each kind.
PROCESSES = {"separable": 9, "non-separable": 18, "7 splines": 21, "15 splines": 24}
# The paper prints three decimals.
ROUNDING = 0.0005


def read_results(folder, trend):
    files = list(folder.glob(f"*-{trend}-*.csv"))
    if not files:
        raise SystemExit(f"{folder} holds no results {'with' if trend else 'without'} the trend. Run the study first.")
    rows = pd.concat([pd.read_csv(file, dtype={"method": str}) for file in files], ignore_index=True)
    rows = rows.reindex(columns=rows.columns.union(["family", "basis", "n_basis", "seconds", "error"]))
    rows["size"] = pd.Categorical(rows["size"], SIZES, ordered=True)
    rows["method"] = pd.Categorical(rows["method"], METHODS, ordered=True)
    rows["process"] = pd.cut(rows.case, [0, *PROCESSES.values()], labels=list(PROCESSES))
    # Runs with different --families may hold the same model.
    return rows.drop_duplicates(["size", "case", "replicate", "method", "family", "basis", "n_basis"])


def by(rows, *keys):
    return rows.groupby(list(keys), observed=True)


def lowest_errors(rows):
    """The paper's figure: the lowest MSPE among a method's models. A row for each data set, and a column by method."""
    return by(rows, "size", "process", "case", "replicate", "method").mspe.min().unstack()


def above_the_limit(lowest):
    means = by(lowest, "size", "process", "case").mean()
    return by(100 * (means.drop(columns="true").div(means["true"], axis=0) - 1), "size", "process").mean()


def wins(lowest):
    models = lowest[lowest.columns.intersection(PAPER_METHODS)].dropna(subset=["okfd", "separable"])
    table = by((100 * models.eq(models.min(axis=1), axis=0)).where(models.notna()), "size", "process").mean()
    # The paper tests OKFD against the separable model, and in its last six cases against the best space-time one.
    rivals = models.drop(columns="okfd")
    stationary = rivals.index.get_level_values("case") <= 18
    gains = rivals.min(axis=1).mask(stationary, rivals["separable"]) - models["okfd"]
    table["OKFD beats its rival"] = by(100 * (gains > 0), "size", "process").mean()
    for name, sign in (("OKFD better in cases", 1), ("Space-time better in cases", -1)):
        found = by(sign * gains, "size", "process", "case").agg(significantly_positive)
        table[name] = by(found, "size", "process").agg(
            lambda cases: " ".join(str(key[2]) for key in cases.index[cases])
        )
    return table


def significantly_positive(differences):
    return len(differences) > 1 and differences.mean() > 0 and scipy.stats.ttest_1samp(differences, 0).pvalue < 0.05


def by_basis(rows, lowest):
    okfd = rows[rows.method == "okfd"].astype({"n_basis": int})
    least = by(okfd, "size", "process", "case", "replicate", "basis", "n_basis").mspe.min()
    excess = 100 * (least / lowest["okfd"].reindex(least.index.droplevel(["basis", "n_basis"])).values - 1)
    table = by(excess, "size", "process", "basis", "n_basis").mean().unstack()
    return table[table.columns.intersection([5, 7, 11, 12, 15, 25, 35, 49])]


def beside_the_paper(lowest, paper):
    """Our spread over replicates stands in for the paper's, which it does not give."""
    table = by(lowest.stack().dropna(), "size", "case", "method").agg(["mean", "std", "count"])
    table = table.join(paper.mspe.rename("paper"), how="inner")
    error = np.sqrt(table["std"] ** 2 * (1 / table["count"] + 1 / PAPER_REPLICATES) + ROUNDING**2 / 3)
    return table.assign(percent=100 * (table["mean"] / table.paper - 1), z=(table["mean"] - table.paper) / error)


def agreement(table):
    """With few replicates the standard error is itself uncertain, and more cases differ by chance."""
    chance = scipy.stats.t.sf(2, table["count"] - 1)
    groups = by(table.assign(above=table.z > 2, below=table.z < -2, chance=chance), "size", "method")
    return pd.DataFrame(
        {
            "Mean difference, %": groups.percent.mean(),
            "Cases tested": groups.z.count(),
            "Over 2 s.e. higher": groups.above.sum(),
            "Over 2 s.e. lower": groups.below.sum(),
            "Expected on each side": groups.chance.sum(),
        }
    )


def models_tried(rows):
    counts = by(by(rows, "size", "process", "method", "case", "replicate").size(), "size", "process", "method")
    return counts.agg(lambda sizes: " or ".join(map(str, np.unique(sizes)))).unstack(fill_value="")


def tables(rows, paper):
    lowest, methods = lowest_errors(rows), set(rows.method)
    yield (
        "Mean of the lowest MSPE",
        by(lowest, "size", "case").mean().join(by(lowest, "size", "case").size().rename("n")),
        4,
    )
    yield "Models for each data set", models_tried(rows), 0
    if "true" in methods:
        yield "MSPE above that of the true covariance, %", above_the_limit(lowest), 1
    if {"okfd", "separable"} <= methods:
        yield "Share of the data sets won, %, and paired t-tests at 5%", wins(lowest), 0
    if "okfd" in methods:
        yield "OKFD's MSPE above its lowest, %, by basis and number of functions", by_basis(rows, lowest), 1
    yield (
        "Seconds for one model: its fit and all folds",
        by(rows, "size", "method").seconds.mean().dropna().unstack(),
        3,
    )
    if rows.error.notna().any():
        refused = by(rows, "size", "method").error.agg(refused="count", of="size")
        yield "Models that were refused; the files give the reasons", refused[refused.refused > 0], 0
    if paper is not None:
        table = beside_the_paper(lowest, paper)
        yield "Beside the paper", agreement(table), 1
        differs = (table.z > 2) | ((table.z < -2) & (table.index.get_level_values("method") == "okfd"))
        yield "Cases that differ", table.loc[differs, ["mean", "paper", "z"]], 3
        yield "The paper's seconds", by(paper, "size", "method").seconds.mean().unstack(), 1


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--paper", type=Path)
    parser.add_argument("--trend", action="store_true", help="report the runs with the time trend")
    options, paper = parser.parse_args(), None
    if options.paper:
        paper = pd.read_csv(options.paper).query("trend == @options.trend").set_index(["size", "case", "method"])
    for title, table, digits in tables(read_results(options.folder, options.trend), paper):
        print(f"## {title}\n\n{markdown(table, digits)}")


if __name__ == "__main__":
    main()
