import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, command
from gridfall.cli.commands import learn


@command(flags.FIT.only("gap_s", "saturation", "accuracy"), flags.LOG, flags.RUN.only("out"))
def branching(given: flags.Given, events: learn.Events) -> Answer:
    """Estimate how strongly outages propagate, and predict cascade sizes."""
    fit = gridfall.branching_process(*learn.read("branching", events, given))
    theta = "theta: {:.4g} ({:.4g} to {:.4g})".format(fit.theta, *fit.theta_interval)
    lines = [*fit.log.notes, fit.finding, theta, *text.table(fit.sizes)]
    return steps.with_report(Answer(fit.summary(), lines), fit, given.get("out"))
