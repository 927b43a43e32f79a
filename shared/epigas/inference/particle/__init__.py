"""The likelihood of a stochastic epidemic, estimated by a particle filter."""
