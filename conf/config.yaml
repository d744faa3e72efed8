defaults:
  - _self_
  - solver: default
  - override hydra/job_logging: none
  - override hydra/hydra_logging: default

task: optimize
study_file: null    # YAML, or a MineLib .cpit, .pcpsp or .upit
blocks: null        # for init: a block file; for advance: a newer one
plan: null          # the run folder that a task works on; for evaluate, a MineLib .sol too
start: null         # a plan to start from: a run folder, a schedule.csv or a .sol
out: null           # the run folder; Hydra's by default
resume: false       # carry on the run in out
overwrite: false    # replace the run in out
save_every: 20      # seconds between checkpoints
time_limit: null    # seconds; 60 unless iterations is given
iterations: null    # moves; with the same seed they give the same plan
gap_limit: null     # stop at this proved gap, such as 0.03
hold_out: null      # test the plan on this many of the realizations, and optimize on the rest
seed: 0
backend: auto       # cuda, cpu or numpy
device: null        # which GPU; the first that works
precision: auto     # of the search: float32 or float64
threads: null       # all cores
after: null         # for advance: the last period that is over
scenario: null      # for advance: the one whose state is carried; the mean by default
surface: null       # for advance: the surveyed pit, in place of the planned one
against: null       # for diff: the older run
inputs: null        # for sensitivity: constants or dotted keys; the prices, costs and discount rate by default
change: 0.2         # for sensitivity: the share by which each input moves
scenario_step: 5    # for scenarios
revenue_factors: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2]  # for pit

hydra:
  output_subdir: null
  job:
    name: gpuopt
    chdir: false
  run:
    dir: ${run_folder:${task},${out},outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}}
  sweep:
    dir: ${sweep_folder:${out},multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}}
  callbacks:
    sweep:
      _target_: gpuopt.cli.sweep.Beginning
