import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, command
from gridfall.cli.commands import learn


@command(flags.FIT.only("branches"), flags.LOG, flags.RUN.only("out"))
def markov(given: flags.Given, events: learn.Events) -> Answer:
    """Estimate where cascades stop, and judge whether their tail is a power law."""
    chain = gridfall.markov_chain(*learn.read("markov", events, given))
    lines = [*chain.log.notes, chain.finding, *text.table(chain.sizes)]
    return steps.with_report(Answer(chain.summary(), lines), chain, given.get("out"))
