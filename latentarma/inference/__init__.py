"""What follows from a problem and an estimate: intervals, tests, residuals and forecasts."""
