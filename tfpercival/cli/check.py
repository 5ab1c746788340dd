"""`tfpercival check`."""

from argparse import Namespace

import tfpercival as tp
from tfpercival.cli.shared import check_plot_path, show


def run(options: Namespace) -> int:
    check_plot_path(options.plot)
    outcome = tp.check(tp.load(options.model), signals=options.signals, seed=options.seed)
    show(options, outcome.to_dict(), outcome)
    if options.plot:
        outcome.plot(options.plot)
    return 0 if outcome.passed else 1
