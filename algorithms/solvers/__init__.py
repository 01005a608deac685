"""One interface to every solver. A solver is chosen by a name or by a Pyomo solver object.

- `registry.milp_solver(choice)` solves linear models, and `registry.convex_solver(choice)` convex
  programs. `objects.solver_name(choice)` is what a summary calls the choice.
- `any_model.solve_model(model, choice, options)` solves a model of any kind.
- `any_model.duals_of(model, choice, options)` is for a model that holds its solution. It leaves
  the variables as they are, and returns `Duals`: `by_constraint`, and `integers_fixed`, which says
  that they are the duals of the model with its integers fixed at the values that they hold. It
  also stores them in the model's `dual` Suffix, where `models.answers.dual_of` reads them. Duals
  that a driver has already are stored by `models.answers.store_duals`.

A dual is the change in the objective per unit rise of the constraint's bound, whether the model
minimises or maximises. A status is `solved`, `limit` or `infeasible`, and an unbounded model raises
`base.UnboundedError`.
"""
