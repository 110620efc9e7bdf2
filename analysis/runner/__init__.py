"""The one way to run many cases and to resume them. Sweeps, comparisons, studies and the paper all use it."""
