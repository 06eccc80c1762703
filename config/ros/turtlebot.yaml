# The controller node's parameters for the robot in Gazebo's room. controller.yaml lists the others.
/**:
  ros__parameters:
    certificate: turtlebot_goal    # turtlebot_safe has no goal, and is for the filter
    mode: drive                    # filter: pass cmd_vel_in while the promise allows it
    enable_stamped_cmd_vel: true
    use_sim_time: true
    odom_timeout: 0.5              # also the seconds for which Gazebo's clock may stall
