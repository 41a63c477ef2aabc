"""Station records, regions and new sites. Run as a module, it prints their accuracy."""

import sys
import warnings
from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.measure import Row, best_time, in_own_process
from tests.datasets import dated, grid, hidden_blocks, many_stations, real, regional_truth, with_gaps, with_spikes
from xfkrig import KrigingWarning

NETWORKS = {"de_pm10_2005": "pm10", "noaa_1990s": "tmax", "croatia_temp": "temp", "catalonia_prcp": "prcp"}


def seconds_of(job, n_sites, n_days):
    data = dated(with_gaps(many_stations(n_sites, n_days), 0.2))
    return best_time(getattr(data.fkrig, job), repeats=1)


def station_records(tiny):
    sizes = [(8, 9)] * 3 if tiny else [(2000, 3653), (200, 3653), (2000, 365)]
    run = (lambda work, *arguments: (work(*arguments), None)) if tiny else in_own_process
    (whole, peak), *parts = (run(seconds_of, "fill_gaps", *size) for size in sizes)
    for name, (seconds, _) in zip(("a tenth of the sites", "a tenth of the days"), parts, strict=True):
        yield Row("`fill_gaps`, 2,000 sites × 3,653 days with 20% gaps", whole, name, seconds, peak)
    seconds, peak = run(seconds_of, "outliers", *sizes[2])
    yield Row("`outliers`, 2,000 sites × 365 days with 20% gaps", seconds, "`fill_gaps`", parts[1][0], peak)


def regions_and_sites(tiny):
    data = dated(many_stations(20, 9)).rename(z="tmax") if tiny else real("noaa_1990s")
    fitted, (x, y) = data.fkrig.fit("okfd"), ("x", "y") if tiny else ("lon", "lat")

    def cells(rows):
        unit = grid(5, 5) if tiny else grid(100, rows)
        spans = {
            name: float(data[name].min()) + np.ptp(data[name].values) * unit[own].values / 100
            for name, own in ((y, "y"), (x, "x"))
        }
        return xr.DataArray(np.ones([len(one) for one in spans.values()], bool), spans)

    seconds = best_time(partial(fitted.mean_over, cells(80), freq="YS"))
    yield Row(
        "`mean_over` 8,000 cells of noaa_1990s, by year",
        seconds,
        "`predict` there",
        best_time(partial(fitted.predict, cells(80))),
    )
    seconds = best_time(partial(fitted.next_sites, cells(100), 20))
    yield Row(
        "`next_sites`, 20 of 10,000 for noaa_1990s",
        seconds,
        "`variance` there",
        best_time(partial(fitted.variance, cells(100))),
    )


def filling_scores(truth, hidden, scored):
    data = truth.where(~hidden)
    result, kriged = data.fkrig.fill_gaps(), data.fkrig.okfd(truth).values
    errors, variance = (result.filled - truth).values[scored], result.variance.values[scored]
    ratio = np.mean(errors**2) / np.nanmean((kriged - truth.values)[scored] ** 2)
    return ratio, np.abs(errors).mean(), np.mean(errors**2 <= 1.645**2 * variance), variance.mean() / np.mean(errors**2)


def print_filling():
    for name, variable in NETWORKS.items():
        truth = real(name)[variable].transpose("site", "time")
        scattered = [
            (np.random.default_rng(seed).random(truth.shape) < 0.1) & truth.notnull().values for seed in range(5)
        ]
        for kind, masks in (("one block", [hidden_blocks(truth, seed) for seed in range(5)]), ("scattered", scattered)):
            ratios, errors, held, sizes = np.transpose([filling_scores(truth, one, one) for one in masks])
            cells = f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f}) | {errors.mean():.3g}"
            print(
                f"| {name} | {kind} | {cells} | {held.min():.1%} to {held.max():.1%} | {sizes.mean():.2f} |", flush=True
            )
    data = real("aqi36")
    truth, hidden, scored = (
        one.transpose("site", "time") for one in (data.pm25, data.hidden > 0, data.hidden * data.test_month > 0)
    )
    print(
        "| aqi36 | its standard mask | | {1:.3g} | {2:.1%} | {3:.2f} |".format(
            *filling_scores(truth, hidden.values, scored.values)
        )
    )


def print_faults():
    for name, variable in NETWORKS.items():
        data = real(name)[variable].transpose("site", "time")
        (spiked, planted), clean = with_spikes(data), data.fkrig.outliers()
        flags, highest = spiked.fkrig.outliers().flag.values, clean.flag.values[data > data.quantile(0.99)]
        shares = (
            f"{flags[planted].mean():.1%} | {flags[~planted & data.notnull().values].mean():.2%} | {highest.mean():.1%}"
        )
        print(f"| {name} | {shares} | {int(clean.site_flag.sum())} of {len(data)} |", flush=True)


def print_regions():
    cases = [((0.7, 0.7), 0), ((0.7, 0.7), 0.25), ((0.7, 0), 0), ((0.3, 0.95), 0), ((0.98, 0.98), 0)]
    for persistence, gaps in cases:
        sums = np.zeros((3, 2))
        for seed in range(150):
            data, regions, truth = regional_truth(seed, 365, persistence, gaps)
            fitted = data.fkrig.fit("okfd")
            for row, freq in zip(sums, (None, "MS", "YS"), strict=True):
                result = fitted.mean_over(regions, freq=freq)
                errors = result["mean"] - (truth.resample(time=freq).mean() if freq else truth)
                row += float(result.variance.mean()), float((errors**2).mean())
        print(
            f"| {persistence} | {gaps:.0%} | {' | '.join(f'{one:.2f}' for one in sums[:, 0] / sums[:, 1])} |",
            flush=True,
        )


BENCHMARKS = [station_records, regions_and_sites]

if __name__ == "__main__":
    warnings.simplefilter("ignore", KrigingWarning)
    for part in sys.argv[1:] or ("filling", "faults", "regions"):
        globals()[f"print_{part}"]()
