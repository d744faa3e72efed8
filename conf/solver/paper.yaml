# Goodfellow and Dimitrakopoulos (2015), section 5.2. The paper leaves open those marked "ours".
name: paper
literal: false          # true keeps the paper's pace and moves, whatever the budget; so does another cooling
acceptance: 0.8         # rho at a restart
cooling: 0.999
cool_every: 100         # ours; iterations
restart_every: 600000
samples: 1000           # worsening moves kept per neighbourhood
sinking_rate: 2         # ours; benches a period, for cones
swarm_every: 100
swarm:
  particles: 15
  inertia: 0.8
  own_pull: 0.4
  global_pull: 1.2
  tolerance: 0.001
  steps: 100
first_scenarios: 5
scenario_step: 5
stable_change: 0.005    # ours
