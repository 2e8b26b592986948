"""Change Gridfall's Pyomo model, and solve it through the same security loop."""

import tempfile
from pathlib import Path

import pyomo.environ as pyo

import gridfall
from gridfall.models import ac_opf

grid = gridfall.load_case("case39", gridfall.GridOptions(rating_scale=1.4))
stock = gridfall.dispatch(grid)
print(f"Stock SC-ACOPF: {stock.cost:,.0f} $/h. {stock.message}")

# 1. Add a constraint. Variables are per unit, and go by generator row and bus number.
model = ac_opf(grid)
model.plant_cap = pyo.Constraint(expr=model.p[2] ** 2 + model.q[2] ** 2 <= 6.0**2)
capped = gridfall.dispatch(grid, model=model)
print(f"With unit 2 held to 600 MVA: {capped.cost:,.0f} $/h. {capped.message}")

# 2. Change the objective: least generation, which is least losses. Pass Ipopt an option too.
model = ac_opf(grid)
model.objective.set_value(sum(model.p.values()))
options = gridfall.DispatchOptions(solver_options={"mu_strategy": "adaptive"})
lean = gridfall.dispatch(grid, options, model=model)
for name, result in (("least cost", stock), ("least losses", lean)):
    print(f"Losses at {name}: {result.generators['output_mw'].sum() - grid.load_mw:.1f} MW")

# 3. See how the loop went, what binds, and what energy costs where.
print(capped.history.round(3))
print(capped.binding.head())
print(capped.buses.nlargest(3, "price")[["bus", "price"]])

# 4. Hand the model, with its cuts, to another solver, and draw the iterations.
with tempfile.TemporaryDirectory() as folder:
    gridfall.export_model(capped.model, Path(folder, "capped.nl"))
    report = gridfall.write_report(capped, Path(folder, "report"))
    print("Wrote", report.name, "and", report.with_name("figures").joinpath("iterations.svg").name)
