"""The stochastic methods that a request can choose: which models each can run, and with which solver."""
