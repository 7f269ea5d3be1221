"""Users' own equations, on the integrator of `general`. Start at `integration.workspace_for`."""
