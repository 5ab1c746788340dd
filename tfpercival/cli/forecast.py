"""`tfpercival forecast`."""

import sys
from argparse import Namespace

import tfpercival as tp
from tfpercival.cli.shared import check_plot_path, read_source_prior, show


def run(options: Namespace) -> None:
    check_plot_path(options.plot)
    population = read_source_prior(options.population) if options.population else None
    found = tp.forecast(
        tp.load(options.model),
        signals=options.signals,
        population=population,
        seed=options.seed,
        progress=sys.stderr.isatty(),
    )
    report = {"signals": found.signals, "left_out": found.left_out, "parameters": found.table}
    show(options, report, found)
    if options.plot:
        found.plot(options.plot)
