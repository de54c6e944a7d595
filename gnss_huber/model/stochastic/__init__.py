"""The stochastic model: the weights of the rows, and the noise that the residuals of a fit show."""
