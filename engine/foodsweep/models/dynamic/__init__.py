"""Models with equations. Read `base` first; `lotka_volterra` has the shortest recipe."""
