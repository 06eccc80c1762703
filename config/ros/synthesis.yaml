# The synthesis node's parameters, at their defaults.
/**:
  ros__parameters:
    scenario: cars   # a path or a bundled name
    output: ""       # empty: $ROS_HOME/ra_sos/latest.cert, where the controller node looks by default

    # Empty: as in the scenario's `synthesis` section.
    method: ""       # guided, funnel, tiling or alternation
    solver: ""       # native, clarabel, scs or mosek
    effort: ""       # quick, normal or thorough

    time_limit: 0.0  # seconds after which to keep the best proved so far; 0: none
