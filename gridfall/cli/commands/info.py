"""`gridfall info` and `gridfall doctor`, which describe a case and the installation."""

from gridfall.cli import steps
from gridfall.cli.command import CASE, FAILED, Answer, Given, command


@command
def info(given: Given, case: str = CASE) -> Answer:
    """Describe a case, and what is odd about its data."""
    from gridfall.grid.topology import bridges, count_islands
    from gridfall.powerflow.stored_solution import as_data, summary

    grid = steps.load(case, given)
    sizes = {
        "buses": len(grid.buses),
        "branches": len(grid.branches),
        "branches_in_service": int(grid.branches.in_service.sum()),
        "generators": len(grid.generators),
        "generators_in_service": int(grid.generators.in_service.sum()),
        "load_mw": grid.load_mw,
        "capacity_mw": float(grid.per_bus(grid.generators.max_mw).sum()),
        "bridges": int(bridges(grid).sum()),
        "islands": count_islands(grid),
    }
    lines = [
        f"  {key.replace('_', ' ').replace(' mw', ', MW'):24}{round(value, 2):>12,}"
        for key, value in sizes.items()
    ]
    data = {"name": grid.name, **sizes, **steps.remarks(grid)}
    if grid.stored_solution is not None:
        data["stored_solution"] = as_data(grid.stored_solution)
        lines.append(summary(grid.stored_solution))
    return Answer(data, [grid.name, *lines, *grid.changes])


@command
def doctor(given: Given) -> Answer:
    """Solve a tiny model on each back end, and print the versions."""
    from gridfall.scenarios.doctor import trials, versions

    installed, tried = versions(), trials()
    lines = [*(f"{name:28}{version or 'missing'}" for name, version in installed.items()), ""]
    for trial in tried:
        reason = f" ({trial.message})" if trial.message else ""
        lines.append(f"{trial.name:28}{trial.status}{reason}")
    failed = ", ".join(trial.name for trial in tried if trial.status == "failed")
    data = {"ok": not failed, "versions": installed, "back_ends": [t._asdict() for t in tried]}
    return Answer(data, lines, f"these do not work: {failed}" if failed else "", FAILED)
