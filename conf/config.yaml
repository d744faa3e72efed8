defaults:
  - _self_
  - solver: default
  - override hydra/job_logging: none
  - override hydra/hydra_logging: default

task: optimize      # evaluate, pit, check or init
study_file: null    # YAML, or a MineLib .cpit, .pcpsp or .upit
blocks: null        # for init: a block file
plan: null          # for evaluate: a plan's folder or a MineLib .sol
start: null         # a schedule to start from: a run folder, a schedule.csv or a .sol
out: null           # the run folder; Hydra's by default
time_limit: null    # seconds; 60 unless iterations is given
iterations: null    # moves; with the same seed they give the same plan
gap_limit: null     # stop at this proved gap, such as 0.03
seed: 0
backend: auto       # cuda, cpu or numpy
device: null        # which GPU; the first that works
precision: auto     # of the search: float32 or float64
threads: null       # all cores
revenue_factors: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2]  # for pit

hydra:
  output_subdir: null
  job:
    name: gpuopt
    chdir: false
  run:
    dir: ${if_given:${out},.,outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}}
  sweep:
    dir: ${if_given:${out},${out},multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}}
  help:
    app_name: gpuopt
    template: |
      gpuopt plans an open-pit mining complex under geological uncertainty.

        python -m gpuopt +experiment=copper_small
        python -m gpuopt task=init blocks=my/blocks.csv out=my
        python -m gpuopt study_file=my/study.yaml out=run time_limit=60
        python -m gpuopt task=evaluate study_file=my/study.yaml plan=run out=again
        python -m gpuopt -m +experiment=copper study.constants.cu_price=2.5,3.0,3.5

      Tasks: optimize (the default), evaluate, pit, check and init.

      $APP_CONFIG_GROUPS
      Settings, changed with key=value:

      $CONFIG
