"""Integer least squares: the integer vector nearest to a real one in the metric of its covariance, and its odds."""
