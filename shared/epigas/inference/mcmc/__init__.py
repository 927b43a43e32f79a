"""The posterior of a fit, sampled by Markov chain Monte Carlo."""
