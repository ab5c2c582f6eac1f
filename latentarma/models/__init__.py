"""What is assumed: the model, its families, the ARMA algebra, and a model bound to data."""
