"""The validator. It shares no logic with the simulator or the solvers, so that it can catch their faults."""
