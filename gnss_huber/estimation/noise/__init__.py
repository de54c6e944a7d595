"""The stochastic model, estimated from the residuals of trial fits."""
