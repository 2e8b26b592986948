from gridfall.cli import flags
from gridfall.cli.command import FAILED, Answer, command


@command()
def doctor(given: flags.Given) -> Answer:
    """Solve a tiny model on each back end, and print the versions."""
    from gridfall.scenarios.doctor import trials, versions

    installed, tried = versions(), trials()
    lines = [f"{name:28}{version or 'missing'}" for name, version in installed.items()]
    lines += ["", *(f"{t.name:28}{t.status}{t.message and f' ({t.message})'}" for t in tried)]
    failed = ", ".join(trial.name for trial in tried if trial.status == "failed")
    data = {"ok": not failed, "versions": installed, "back_ends": [t._asdict() for t in tried]}
    return Answer(data, lines, failed and f"these do not work: {failed}", FAILED)
