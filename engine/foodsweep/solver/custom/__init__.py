"""Users' own equations, under the same events and stopping rule. The entry is `integration.integrate`."""
