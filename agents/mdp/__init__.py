"""DADP's agents: one Markov decision process (MDP) for each unit under prices, and the workers that solve them."""
