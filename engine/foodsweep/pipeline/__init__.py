"""From a web to named values. `replicates` is the one path; `analysis` takes an empirical web along it."""
