"""Runs equations until their outcome is known. The entry is `settings.Solver.run`.

Read `integration` for what the stopping rule asks of an integrator, and then `stopping`. The integrator is
`general`, and `custom` gives it the equations that a user wrote. `timed` ends a run at a given time instead,
`rewired` changes its links at extinctions, and `attractors` follows one on from its end.
"""
