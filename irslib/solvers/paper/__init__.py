"""The methods of the paper: Algorithm 1, its scheme without the lifting, the baselines and the linear design."""
