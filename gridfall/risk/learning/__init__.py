"""Models fitted to event logs: influence graphs, branching processes, Markov chains."""
