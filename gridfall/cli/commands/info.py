from gridfall.cli import flags, steps
from gridfall.cli.command import Answer, Case, command


@command(flags.GRID)
def info(given: flags.Given, case: Case) -> Answer:
    """Describe a case, and what is odd about its data."""
    from gridfall.grid.topology import bridges, count_islands
    from gridfall.powerflow.stored_solution import as_data, summary

    grid = steps.load(case, given)
    data = {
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
        for key, value in data.items()
    ]
    notes: dict[str, object] = {"warnings": grid.warnings, "changes": grid.changes}
    if grid.stored_solution is not None:
        notes["stored_solution"] = as_data(grid.stored_solution)
        lines.append(summary(grid.stored_solution))
    return Answer({"name": grid.name, **data, **notes}, [grid.name, *lines, *grid.changes])
