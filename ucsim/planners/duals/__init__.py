"""The planners' Lagrangian duals, and the pseudo-schedules that they give."""
