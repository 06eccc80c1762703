# The controller node against the simulator node. controller.yaml lists the controller's other parameters.
/**/controller:
  ros__parameters:
    certificate: ""     # a path or a bundled name; empty: the last one synthesized, else cars
    use_sim_time: true
    odom_timeout: 5.0   # the simulator waits for each command, so a busy machine is no fault

/**/simulator:
  ros__parameters:
    certificate: ""     # the same as the controller's
    use_sim_time: true  # publish /clock and step once a command. False: run in real time
    rate: 200.0         # most steps in a second of wall time
    defender: chasing   # chasing, random or worst
    episodes: 1
    seed: 0
    picture: ""         # where to draw the last episode
    # start: [-1.5, 0.0, 0.0, -0.2, 0.4, 0.0]  # in the scenario's order; unset: a certified state is drawn
